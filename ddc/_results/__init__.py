"""The design: a plain value, made whole in one place."""
