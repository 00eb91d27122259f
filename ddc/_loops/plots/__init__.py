"""A loop's step responses and Bode plots."""
