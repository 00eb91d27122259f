"""Figures of datasets, diagnoses and designs. Loaded when the first one is asked for."""
