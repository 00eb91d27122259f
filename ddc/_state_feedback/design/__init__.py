"""The design of a gain: what it holds, shows and plots, and what users may edit."""
