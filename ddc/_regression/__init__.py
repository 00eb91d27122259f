"""A record in; a fit out, and what the fit cannot see."""
