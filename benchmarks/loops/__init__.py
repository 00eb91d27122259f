"""Closed-loop tests for any designer: simulated rigs, a PI baseline and a score."""
