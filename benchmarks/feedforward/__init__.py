"""What feedforward gains, for measured disturbances and for moving set points."""
