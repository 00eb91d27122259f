"""The prediction-error method: few states, dead times and a noise model from a noisy log."""
