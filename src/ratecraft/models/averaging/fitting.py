"""From a model that was fitted with the attributes to one that prices without them."""

from dataclasses import replace
from typing import Any

import numpy as np

from ratecraft.core.errors import RatecraftError, listing
from ratecraft.models.averaging.mix import Mix
from ratecraft.models.averaging.predictor import Averaged
from ratecraft.models.averaging.tables import as_tables, own_links, partners_of
from ratecraft.models.controls import controls_at_base
from ratecraft.models.glm.terms import Glm
from ratecraft.models.interface import Fit
from ratecraft.models.perils.fitting import rows_of
from ratecraft.models.perils.predictor import ByPeril
from ratecraft.models.premium import PurePremium, as_frequency
from ratecraft.portfolio.table import TARGET, Portfolio

# A model that is not tables prices every row once for each profile.
_MOST_PROFILES, _ROWS_FOR_THE_BASE = 24, 100


def raised(model: Any, shift: float) -> Any:
    """With this much added to its link."""
    if isinstance(model, ByPeril):
        changes: dict[str, object] = {
            "perils": {name: raised(own, shift) for name, own in model.perils.items()}
        }
    elif isinstance(model, PurePremium):
        changes = {"loading": model.loading * float(np.exp(shift))}
    else:
        key = {"glm": "intercept", "gbm": "base"}.get(model.kind, "shift")
        changes = {key: getattr(model, key) + shift}
    return model.model_copy(update=changes)


def _at_total_of(aware: Any, model: Any, rows: Portfolio) -> Any:
    """Shifted so that it charges these rows as much as the aware model does."""
    if model is aware:
        return model
    rows = replace(rows, table=rows.table.assign(**{TARGET: rows.mean(aware.link(rows.table))}))
    return raised(model, rows.balancing_shift(model.link(rows.table)))


def _by_profile(model: Any, mix: Mix, rows: Portfolio, frequency: Any = None) -> Averaged:
    mix, sample = mix.thinned(_MOST_PROFILES), rows.sample(_ROWS_FOR_THE_BASE, 0).table
    profiles = {str(name): cells.tolist() for name, cells in mix.profiles.items()}
    mean = Averaged(
        model=model, family=rows.family, profiles=profiles, shares=mix.shares, frequency=frequency
    )
    mean.base = float(np.mean(mean.link(sample) - mean.mean_contributions(sample).sum(axis=1)))
    return mean


def _single(model: Any, mix: Mix, rows: Portfolio) -> Any:
    if not {*model.columns} & {*mix.columns}:
        return model
    tables = as_tables(model, mix, rows) if isinstance(model, Glm) else None
    return tables or _by_profile(model, mix, rows)


def _alike_for_all(model: Any, mix: Mix) -> np.ndarray | None:
    """Each profile's effect on the link, if it is the same for every row."""
    if not {*model.columns} & {*mix.columns}:
        return np.zeros(len(mix.shares))
    plain = isinstance(model, Glm) and not partners_of(model, mix.columns)
    return own_links(model, mix) if plain else None


def _product(model: PurePremium, mix: Mix, rows: Portfolio, *, balance: bool) -> PurePremium:
    """The mean of a product: the mean frequency, times the severity as the claims weigh it."""
    counts, sizes = model.frequency, model.severity
    if (effects := _alike_for_all(counts, mix)) is not None:
        frequency, severity = _single(counts, mix, rows), _single(sizes, mix.tilted(effects), rows)
    elif (effects := _alike_for_all(sizes, mix)) is not None:
        frequency, severity = _single(counts, mix.tilted(effects), rows), _single(sizes, mix, rows)
    else:
        frequency, severity = _single(counts, mix, rows), _by_profile(sizes, mix, rows, counts)
    if balance:
        frequency = _at_total_of(counts, frequency, as_frequency(rows))
    mean = PurePremium(frequency=frequency, severity=severity, loading=model.loading)
    return _at_total_of(model, mean, rows) if balance else mean


def average_over(fit: Fit[Any], names: list[str], train: Portfolio, *, balance: bool) -> Fit[Any]:
    """Whatever is made from these attributes, such as the flag of their gaps, is averaged too."""
    aware, schema = fit.predictor, train.schema
    roots = set(map(schema.root, names))
    made = [name for name in aware.columns if schema.root(name) in roots]
    mix = Mix.of(train, list(dict.fromkeys([*names, *made])))
    model: Any
    if isinstance(aware, ByPeril):
        perils = {
            name: _product(own, mix, rows_of(train, name), balance=balance)
            for name, own in aware.perils.items()
        }
        model = aware.model_copy(update={"perils": perils})
    elif isinstance(aware, PurePremium):
        model = _product(aware, mix, train, balance=balance)
    elif not isinstance(aware, Glm):
        model = _single(aware, mix, train)
    elif (model := as_tables(aware, mix, train)) is None:
        raise RatecraftError(
            f"tables cannot hold the mean price over {listing(names)}, which may be in two-way "
            "tables with at most two other factors, and in no other factor's graph. Remove a pair "
            "from `interactions`, or put the rule on a gbm or a network."
        )
    if balance and controls_at_base(model):
        # No balance may undo the level that another control's base sets.
        model = _at_total_of(aware, model, train)
    elif balance:
        model = raised(model, train.balancing_shift(model.link(train.table)))
    return Fit(model, fit.tables, aware=fit)
