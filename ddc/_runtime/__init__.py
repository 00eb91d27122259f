"""A control law, run one sample at a time. Needs no data and no solver."""
