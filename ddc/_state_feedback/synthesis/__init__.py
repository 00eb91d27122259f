"""A set of plants and a goal in; a gain and a Lyapunov matrix out."""
