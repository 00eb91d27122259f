"""Designs, their certificates and their python-control realisations."""
