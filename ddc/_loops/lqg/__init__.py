"""Offset-free LQG control, behind `Tracking`."""
