"""Model predictive control, behind `Predictive`."""
