"""Loops that hold set points, tuned on an identified model: LQG, PID and MPC."""
