import gc
import os
import sys

# Test processes run side by side, and idle threads of one would spin against the other's.
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import pytest
from hypothesis import settings

from ratecraft.project import creating, programs
from support import MOTOR, cleaned, command, policies, town_embedding

settings.register_profile("quick", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("quick")

LONGEST = ("agreement", "pipeline", "docs", "projects", "study", "tuning", "promises", "download")


@pytest.fixture(scope="session", autouse=True)
def dvc_imported_once():
    """For the `dvc add` of each project that a test makes in its own process."""

    def run_in(folder, *words, **options):
        if words[:3] == (sys.executable, "-m", "dvc"):
            return command(folder, *words[2:])
        return programs.run_in(folder, *words, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(creating, "run_in", run_in)
        yield


@pytest.fixture(scope="session")
def motor():
    return cleaned(policies(), **MOTOR)


@pytest.fixture(scope="session")
def towns(motor):
    return {"town": town_embedding(motor.portfolio, classes=3)}


def pytest_collection_modifyitems(items):
    """The longest files go first, so that no core is left with one of them at the end."""
    places = {name: place for place, name in enumerate(LONGEST)}
    items.sort(key=lambda item: places.get(item.path.stem.removeprefix("test_"), len(places)))


def pytest_collection_finish():
    """As in ratecraft's own processes, the collector need not search all that imports made."""
    gc.freeze()
    gc.set_threshold(100_000)
