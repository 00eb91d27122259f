"""Settings shared by the tests and the examples in docstrings."""

import os

os.environ.setdefault("MPLBACKEND", "Agg")
# The tests run in parallel on small matrices, where BLAS threads only get in each other's way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import control as ct
import numpy as np
import pytest
from hypothesis import settings

import ddc

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _docstring_names(doctest_namespace):
    doctest_namespace.update(ct=ct, np=np, ddc=ddc)
