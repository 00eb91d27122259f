"""The design of a dynamic controller: what it holds and what it shows."""
