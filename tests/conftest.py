import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def public_data():
    if "DDC_DATA" not in os.environ:
        pytest.skip("set DDC_DATA to the folder of public plants and logs")
    return Path(os.environ["DDC_DATA"])
