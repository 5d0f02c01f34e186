"""The report's tables on what would change: against today's prices, and from period to period."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ratecraft.cleaning.context import period_column
from ratecraft.engine.values import Fitted
from ratecraft.evaluation.impact import Dislocation, at_equal_total
from ratecraft.evaluation.scored import Scored
from ratecraft.evaluation.segments import Segments, segment_features
from ratecraft.evaluation.stability import compute_stability
from ratecraft.models.settings import GlmSettings
from ratecraft.parameters.schema import Params
from ratecraft.portfolio.table import CURRENT, PERIOD, Portfolio
from ratecraft.reading.levels import number_levels

_SAMPLE = 2000


def _priced(test: Portfolio, model: Scored) -> tuple[np.ndarray, Scored, Scored]:
    """The rows that have a price today, and for them that price and the model's."""
    known = test.table[CURRENT].notna().to_numpy()
    rows = test.rows(known)
    old = Scored.of(rows, rows.table[CURRENT].to_numpy(), model.least_dispersion)
    return known, old, replace(old, prediction=model.prediction[known])


def has_current(test: Portfolio) -> bool:
    return CURRENT in test.table and bool(test.table[CURRENT].notna().any())


def score_current(test: Portfolio, champion: Scored) -> Scored:
    """At the champion's total, which no outcome sets. A row without one takes the champion's."""
    known, old, new = _priced(test, champion)
    prediction = champion.prediction.copy()
    prediction[known] = at_equal_total(old, new).prediction
    return replace(champion, prediction=prediction)


def impact_tables(test: Portfolio, model: Scored, mapped: list[str]) -> dict[str, pd.DataFrame]:
    """`mapped` has the categories whose levels have a place on the map."""
    known, old, new = _priced(test, model)
    rows, change = test.rows(known), Dislocation(old, new)
    levels = {name: Segments(*number_levels(rows.table[name])) for name in mapped}
    return {
        "price_spread": pd.DataFrame([change.spread() | {"rows": known.mean()}]),
        "price_bands": change.by_band(),
        "price_segments": change.by_segment(segment_features(rows)),
        "price_levels": change.by_segment(levels),
    }


def stability_table(
    params: Params, portfolio: Portfolio, fits: Mapping[str, Fitted], champion: str
) -> pd.DataFrame:
    """On the training rows of the plainest model, which cannot have learnt a change by period."""
    column, train = period_column(params.data, params.split), portfolio.part("train")
    if column is None or train.table[PERIOD].nunique() < 2:
        return pd.DataFrame()
    glms = {name: own for name, own in params.models.items() if isinstance(own, GlmSettings)}
    name = min(
        glms,
        key=lambda n: (
            bool(glms[n].prior),
            bool(glms[n].interactions),
            glms[n].features is not None,
        ),
        default=champion,
    )
    sample = np.random.default_rng(params.seed).permutation(len(train))[:_SAMPLE]
    model, schema = fits[name].model.predictor, train.schema
    effects = model.contributions(train.table.iloc[sample]).by_feature
    own = [column, *(f"{column}_{part}" for part in ("year", "month", "month_sin", "month_cos"))]
    factors = [n for n in schema.numeric + schema.categorical if n not in [*own, *schema.optional]]
    if not factors:
        return pd.DataFrame()
    effects = effects.reindex(columns=factors, fill_value=0.0).reset_index(drop=True)
    table = compute_stability(train, fits[name].links["train"], effects, sample)
    return table.assign(model=name, column=column)
