"""Certificates and their checks, in plain numpy, sharing no code with the design methods.

There are two proofs. `inequality` checks a Lyapunov inequality for a state-feedback gain.
`robust_stability` checks a dynamic controller against an `uncertainty_set` at every frequency, with
the error bounds of `ball_arithmetic`. `certificate` holds either one for the user.
"""
