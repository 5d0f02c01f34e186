"""A model against itself refitted in another way: what its rules cost, and what each part adds."""

from dataclasses import asdict
from typing import Any

import pandas as pd

from ratecraft.evaluation.comparison import compute_difference
from ratecraft.evaluation.scored import Scored
from ratecraft.models.interface import Fit, Predictor
from ratecraft.portfolio.table import Portfolio


def compare_with_variant(model: Predictor, fit: Fit[Any], portfolio: Portfolio) -> pd.DataFrame:
    """The model's test deviance less the variant's, and the variant's gain over one flat rate."""
    train, test = portfolio.part("train"), portfolio.part("test")
    link = fit.predictor.link(train.table) if fit.training_link is None else fit.training_link
    least = Scored.of(train, link).dispersion
    own, other = (Scored.of(test, item.link(test.table), least) for item in (model, fit.predictor))
    gain = Scored.of(test, train.balancing_shift()).deviance - other.deviance
    return pd.DataFrame([asdict(compute_difference(own, other)) | {"gain": gain}])
