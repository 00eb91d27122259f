"""Samples in; checked, scaled and compressed data matrices out."""
