"""The experiment to ask for when a log supports no model."""

from ddc._identification.excitation import EXPERIMENT

__all__ = ["EXPERIMENT"]
