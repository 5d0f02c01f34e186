"""The level of a Bernoulli model's prices in the long run, and its rating grades."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ratecraft.core.piecewise.values import kept
from ratecraft.core.progress import tell
from ratecraft.evaluation.grading.backtest import Backtest, offset_of
from ratecraft.evaluation.grading.finding import find_bounds
from ratecraft.evaluation.grading.settings import GradeSettings
from ratecraft.models.correction import Recalibration
from ratecraft.models.grades import LongRun, MasterScale
from ratecraft.models.saved import SavedModel
from ratecraft.portfolio.table import Portfolio

_LEARNING = ("train", "validation")


def learning_rows(
    portfolio: Portfolio, links: dict[str, np.ndarray]
) -> tuple[Portfolio, np.ndarray]:
    """The rows that are not test rows, and a fit's links in the same order."""
    table = pd.concat([portfolio.part(split).table for split in _LEARNING])
    return replace(portfolio, table=table), np.concatenate([links[split] for split in _LEARNING])


def shift_to_long_run(model: SavedModel, rate: float, rows: Portfolio, link: np.ndarray) -> None:
    """Multiply all odds alike, so that these rows' mean PD for a unit of exposure is the rate."""
    link, offset, family = kept(model.recalibrated(link)), offset_of(rows), rows.family
    shift = family.shift(np.zeros_like(link) + rate, link, offset, rows.weight)
    before = np.average(family.mean(link, offset), weights=rows.weight)
    own = model.recalibration or Recalibration(
        method="scale", knots=np.zeros(1), shifts=np.zeros(1)
    )
    model.recalibration = own.model_copy(update={"shifts": own.shifts + shift})
    model.long_run = LongRun(rate=rate, before=float(before), shift=shift)


def master_scale(
    settings: GradeSettings, model: SavedModel, rows: Portfolio, link: np.ndarray
) -> MasterScale:
    """The user's own, or one that is found on these rows."""
    points = model.points()
    scores = model.graded_scores(rows.table, model.recalibrated(link), offset_of(rows))
    if settings.scale is None:
        chances = rows.family.mean((points.start - scores) / points.factor)
        bounds = find_bounds(chances, rows.target, rows.weight, settings)
        names = [str(number) for number in range(1, len(bounds) + 2)]
    else:
        names = settings.names
        bounds = [settings.scale[name] for name in names[:-1]]
    assigned = settings.assigned and [settings.assigned[name] for name in names]
    scale = MasterScale(names=names, bounds=bounds, assigned=assigned or None)
    shares = np.bincount(scale.codes(scores, points), rows.weight, len(names)) / rows.weight.sum()
    scale.shares = shares.tolist()
    if settings.scale is None and len(names) < settings.count:
        tell(
            f"Warning: {model.name} has {len(names)} of the {settings.count} grades that were "
            "asked for, since more would not have rising default rates."
        )
    if shares.max() > settings.max_share + 1e-9:
        tell(
            f"Warning: grade {names[int(shares.argmax())]} of {model.name} is crowded: it holds "
            f"{shares.max():.1%} of the learning rows, and grades.max_share is "
            f"{settings.max_share:g}."
        )
    return scale


def backtest(model: SavedModel, rows: Portfolio, link: np.ndarray) -> pd.DataFrame:
    """`link` is that of the fit, before any recalibration."""
    link, tests = model.recalibrated(link), Backtest(model)
    tests.add(rows, model.grade_codes(rows.table, link, offset_of(rows)), link)
    return tests.table()
