"""The coverage of every interval and the size of every test, on the test suite's simulations."""

from ratecraft.core.parallel import claim_cores, side_by_side

claim_cores()

import sys
from functools import partial
from pathlib import Path

import pandas as pd

from common import choose, show

DRAWS = 400


def _table(measure):
    from simulated import WORLDS

    rows = side_by_side(*(partial(measure, world, draws=DRAWS) for world in WORLDS))
    return pd.DataFrame(rows, index=list(map(str, WORLDS)))


def intervals():
    from models.test_coverage import CLASSICAL, GlmSettings, coverage

    for name, settings in (("the default", GlmSettings()), ("the classical", CLASSICAL)):
        show(f"Coverage in {name} GLM", _table(partial(coverage, settings=settings)), 2)


def tests():
    from evaluation.test_sizes import error_rates

    show("Rejections of a true model, and intervals that miss", _table(error_rates), 2)


if __name__ == "__main__":
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    choose({"intervals": intervals, "tests": tests})
