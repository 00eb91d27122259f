"""Controllers side by side, in one simulated trial on the model of a log."""
