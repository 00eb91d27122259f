"""Rigs with what real ones have: curves, friction, backlash, hum and glitches."""
