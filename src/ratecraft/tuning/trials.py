"""One trial: the chain on one fold of the learning rows, as far as a fit, and its score."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ratecraft.cleaning.dealing import deal_rows
from ratecraft.cleaning.fitting import clean_rows
from ratecraft.core.errors import RatecraftError
from ratecraft.engine.chain import Chain
from ratecraft.engine.needs import CLEAN, Key, lineage
from ratecraft.engine.values import Prepared
from ratecraft.evaluation.scored import Scored
from ratecraft.models.settings import fits_on_validation
from ratecraft.parameters.recipe import Recipe
from ratecraft.parameters.schema import Params
from ratecraft.portfolio.folds import deal_folds
from ratecraft.portfolio.splits import SPLITS, TEST, TRAIN, VALIDATION
from ratecraft.portfolio.table import SPLIT, Portfolio
from ratecraft.reading.raw import RawTable


@dataclass(frozen=True)
class Fold:
    prepared: Prepared
    scored_on: str
    """The split that judges a trial. A fold's "test" rows are learning rows too."""

    @property
    def scoring(self) -> Portfolio:
        return self.prepared.portfolio.part(self.scored_on)


@dataclass(frozen=True)
class Trial:
    params: Params
    fold: int


@dataclass(frozen=True)
class SharedInputs:
    """What all trials share, and all that a worker is sent."""

    model: str
    folds: list[Fold]
    files: dict[Key, Any]
    """The graphs' files and the word vectors, already read: a worker may share no disk."""
    latest: dict[tuple[Key, int], tuple[object, Any]] = field(default_factory=dict)
    """What this process last made for a step and a fold, and from which settings."""


@dataclass(frozen=True)
class _TrialStore:
    """A search over a model's own parameters embeds and pretrains only once for each fold."""

    shared: SharedInputs
    trial: Trial

    def get(self, key: Key, make: Callable[[], Any]) -> Any:
        shared, fold = self.shared, self.trial.fold
        if key == CLEAN:
            return shared.folds[fold].prepared
        if key in shared.files:
            return shared.files[key]
        if key[0] == "fit":
            return make()
        settings, latest = lineage(self.trial.params, *key), shared.latest.get((key, fold))
        if latest is None or latest[0] != settings:
            latest = shared.latest[key, fold] = settings, make()
        return latest[1]


@dataclass(frozen=True)
class Outcome:
    deviance: float | None = None
    steps: int = 0
    """The epochs or rounds that the fit ran."""
    failure: str | None = None
    """Why these settings cannot be fitted."""


def make_folds(raw: RawTable, recipe: Recipe, count: int | None) -> list[Fold]:
    """Folds of the rows that are not test rows, each cleaned on its own training rows.

    One fold is scored and the next stops the training early, as in Delong and Kozak's 3:1:1.
    """
    raw, outcomes = deal_rows(raw, recipe.data, recipe.clean, recipe.split, recipe.seed)
    learning = (outcomes[SPLIT] != "test").to_numpy()
    raw, outcomes = raw.rows(learning), outcomes[learning]

    def cleaned(split: pd.Series | pd.Categorical) -> Prepared:
        dealt = outcomes.assign(**{SPLIT: split})
        done = clean_rows(raw, dealt, recipe.data, recipe.clean, recipe.seed)
        return Prepared(done.portfolio, done.cleaner)

    if count is None:
        return [Fold(cleaned(outcomes[SPLIT].cat.remove_categories("test")), "validation")]
    deal = deal_folds(raw, outcomes, recipe.split, count, recipe.seed)
    raw, outcomes, numbers = deal.raw, deal.outcomes, deal.folds
    folds = []
    for fold in range(count):
        codes = np.select(
            [numbers == fold, numbers == (fold + 1) % count], [TEST, VALIDATION], TRAIN
        )
        folds.append(Fold(cleaned(pd.Categorical.from_codes(codes, SPLITS)), "test"))
    return folds


def run_trial(shared: SharedInputs, trial: Trial) -> Outcome:
    fold = shared.folds[trial.fold]
    if fold.scored_on == "validation" and fits_on_validation(trial.params.models[shared.model]):
        return Outcome(failure="fit_on_validation leaves no rows to score on. Set `folds`.")
    try:
        fitted = Chain(trial.params, store=_TrialStore(shared, trial)).fit(shared.model)
    except RatecraftError as error:
        return Outcome(failure=str(error))
    deviance = Scored.of(fold.scoring, fitted.links[fold.scored_on]).deviance
    if not np.isfinite(deviance):
        return Outcome(failure="its predictions are not finite. Lower its learning_rate.")
    learning = fitted.tables.get("learning")
    return Outcome(deviance, 0 if learning is None else int(learning["epoch"].max()))
