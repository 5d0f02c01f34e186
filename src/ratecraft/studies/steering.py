"""What the actuary's rules cost: a model against the same model left to itself."""

from dataclasses import asdict

import pandas as pd

from ratecraft.evaluation.comparison import compute_difference
from ratecraft.evaluation.scored import Scored
from ratecraft.models.fitting import fit_model
from ratecraft.models.interface import Predictor, Resources
from ratecraft.models.settings import ModelSettings, unsteered
from ratecraft.tables.portfolio import Portfolio


def compute_steering_cost(
    settings: ModelSettings, model: Predictor, portfolio: Portfolio, resources: Resources
) -> pd.DataFrame:
    """The paired rise in test deviance, and the gain of the free model over one flat rate."""
    train, validation, test = map(portfolio.part, ("train", "validation", "test"))
    free = fit_model(unsteered(settings), train, validation, resources).predictor
    least = Scored.of(train, free.link(train.table)).dispersion
    steered, left = (Scored.of(test, item.link(test.table), least) for item in (model, free))
    gain = Scored.of(test, train.balancing_shift()).deviance - left.deviance
    return pd.DataFrame([asdict(compute_difference(steered, left)) | {"gain": gain}])
