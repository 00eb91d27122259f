"""Checked samples, their clocks and windows, and how exciting they are."""
