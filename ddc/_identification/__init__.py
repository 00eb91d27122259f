"""A noisy record in; the few states, dead time and noise model that it supports out."""
