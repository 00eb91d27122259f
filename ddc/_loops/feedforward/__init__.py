"""Feedforward from measured disturbances, and from moving set points."""
