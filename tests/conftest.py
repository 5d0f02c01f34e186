import os

# Test processes run side by side, and idle threads of one would spin against the other's.
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import pytest
from hypothesis import settings

from support import MOTOR, cleaned, policies, town_embedding

settings.register_profile("quick", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def motor():
    return cleaned(policies(), **MOTOR)


@pytest.fixture(scope="session")
def towns(motor):
    return {"town": town_embedding(motor.portfolio, classes=3)}


def pytest_collection_modifyitems(items):
    """The longest files go first, so that no core is left with one of them at the end."""
    items.sort(key=lambda item: item.path.name not in ("test_docs.py", "test_pipeline.py"))
