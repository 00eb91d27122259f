"""Least squares on states, or on past inputs and outputs (ARX): the fits of the paper."""
