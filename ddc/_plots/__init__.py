"""The canvas of all figures, and the figures of datasets. Loaded on first use."""
