"""Fitting a GLM that has today's price as its prior."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ratecraft.core.errors import RatecraftError, listing
from ratecraft.core.piecewise.sums import spread_of
from ratecraft.core.piecewise.values import kept
from ratecraft.core.progress import tell
from ratecraft.features.bands import band_codes, find_bands
from ratecraft.features.choice import choose_features
from ratecraft.models.anchored import Anchored
from ratecraft.models.averaging.aware import aware_of_controls
from ratecraft.models.glm.design import Block, Columns, centred, draft_terms
from ratecraft.models.glm.fitting import fit_glm
from ratecraft.models.glm.rated import find_rated
from ratecraft.models.glm.shaping.residuals import Residuals
from ratecraft.models.glm.solver import Solver
from ratecraft.models.glm.terms import Glm
from ratecraft.models.interface import Fit, Resources
from ratecraft.models.rules import FactorRule
from ratecraft.models.settings import GlmSettings, without_ingredient
from ratecraft.models.text.scoring import fit_with_scores
from ratecraft.portfolio.table import CURRENT, TARGET, Portfolio

_FEWEST_PRICES = 20
# A row's own price may be so many times its stand-in's, or so many deviations from it if more.
_TIMES, _DEVIATIONS = 10, 8
# The square of the standard errors by which the power must differ from 1.
_CLEAR = 2.0
# On the link scale: a table whose effects all lie this close together changes nothing.
_NO_CHANGE = 0.005


def _paying(rows: Portfolio, link: np.ndarray) -> Portfolio:
    """With these prices as the outcomes."""
    return replace(rows, table=rows.table.assign(**{TARGET: kept(rows.mean(link))}))


def recover_tariff(
    settings: GlmSettings, priced: Portfolio, resources: Resources, earlier: Glm | None = None
) -> Glm:
    """The tariff nearest to the prices of these rows. It reads no outcome but their total."""
    link = priced.table[CURRENT].to_numpy()
    # An interest rate is no probability, and is taught as the odds that it stands for.
    level = priced.balancing_shift(link)
    own = GlmSettings(
        interactions="auto",
        # Or other factors would take over what today's price charges by a protected column.
        factors={n: FactorRule(control=True) for n in priced.schema.protected if n in priced.table},
        **settings.model_dump(include={"include", "exclude", "embeddings", "max_levels"}),
        max_entries=settings.max_entries,
    )
    lessons, before = _paying(priced, link + level), Fit(earlier, {}) if earlier else None
    own, lessons, _ = aware_of_controls(own, lessons, lessons, resources)
    tariff = fit_glm(
        own, lessons, resources, intervals=False, noisy=False, earlier=before
    ).predictor
    tariff.intercept -= level
    return tariff


def _power(
    settings: GlmSettings, train: Portfolio, resources: Resources, today: np.ndarray
) -> float:
    """The slope of the outcomes on today's link, shrunk towards 1 by its standard error.

    It is fitted beside the factors, since one wrong factor must not flatten all the others.
    """
    # Rounding must not part equal prices.
    bands = find_bands(spread_of(rounded := today.round(9)), None)
    if len(bands.starts) < 2:
        return 1.0
    codes = band_codes(bands.starts, rounded)
    volume = np.bincount(codes, train.volume)
    means = np.bincount(codes, train.volume * today) / volume
    slope = Columns(codes, volume, [Block(["power"], False, centred(means[:, None], volume))])
    choice = choose_features(settings, train.schema, resources.embeddings)
    solver = Solver(train.shifted(today), settings, resources.seed)
    drafts = [*draft_terms(choice, train, settings), slope]
    solution = solver.allow_for_quirks(solver.solve(drafts))
    variance = Residuals(solver, solution).dispersion * solution.factored.diagonal()[-1]
    change = float(solution.of(slope)[0])
    return 1 + change - variance / change if change**2 > _CLEAR * variance else 1.0


def _drop_idle(changes: Glm, settings: GlmSettings, start: Portfolio) -> None:
    """Leave only the tables that change a price, or that a rule or a two-way table needs."""
    least = _NO_CHANGE * start.link_unit
    needed = {axis.name for pair in changes.pairs for axis in pair.axes}
    needed |= {*settings.factors}
    changes.terms = [t for t in changes.terms if t.name in needed or np.ptp(t.effects) > least]
    if settings.balance is not False:
        changes.intercept += start.balancing_shift(changes.link(start.table))


def fit_anchored(
    settings: GlmSettings, train: Portfolio, resources: Resources, earlier: Fit[Any] | None = None
) -> Fit[Anchored]:
    priced = train.rows(train.table[CURRENT].notna().to_numpy()).kept()
    if len(priced) < _FEWEST_PRICES or priced.family.has_events > priced.target.any():
        raise RatecraftError(
            f"`prior: current` needs today's price on at least {_FEWEST_PRICES} training rows, "
            f"some of them with an event, and {len(priced):,} have one. Fill in the column of "
            "data.current, or remove this model."
        )
    before = earlier.predictor if earlier else None
    recovered = recover_tariff(settings, priced, resources, before.recovered if before else None)
    own, tabled = priced.table[CURRENT].to_numpy(), kept(recovered.link(priced.table))
    spread, left = (np.sqrt(np.cov(v, aweights=priced.volume)) for v in (own, own - tabled))
    least = np.log(_TIMES) if train.family.neutral else _DEVIATIONS * spread
    model = Anchored(
        changes=Glm(intercept=0.0, terms=[]),
        recovered=recovered,
        centre=float(np.average(own, weights=priced.volume)),
        reach=float(max(least, _DEVIATIONS * left)),
    )
    wordless = without_ingredient(settings, "text", train.schema.text)
    assert isinstance(wordless, GlmSettings)
    whole = recovered
    if settings.max_entries is not None and recovered.controls:
        # In a short tariff, a protected column would stand in for the factors that were dropped.
        whole = recover_tariff(settings.model_copy(update={"max_entries": None}), priced, resources)
    if rated_by := find_rated(whole, priced):
        # A row's own price would bring the protected column back in.
        model.reach = 0.0
        tell(
            f"Warning: today's price differs by the protected {listing(rated_by)}, so a model with "
            "`prior` does not read it. It starts from a tariff recovered from it without that."
        )
    else:
        model.power = _power(wordless, train, resources, kept(model.today(train.table)))
    if model.power:
        mine, standing = (
            model.power * link for link in (model.today(priced.table), tabled - model.centre)
        )
        level = priced.balancing_shift(mine)
        shift = _paying(priced, mine + level).balancing_shift(standing + level)
        model.stand_in = shift / model.power
    start = train.shifted(kept(model.power * model.today(train.table)))
    layout = Fit(before.changes, earlier.tables) if before and earlier else None
    fit = fit_with_scores(
        settings,
        start,
        resources,
        lambda rows, _: fit_glm(settings, rows, resources, earlier=layout),
        before.changes if before else None,
    )
    model.changes = fit.predictor
    _drop_idle(model.changes, settings, start)
    prior = {
        "power": model.power,
        "rated_by": listing(rated_by) if rated_by else "",
        "priced": len(priced) / len(train),
        "recovered": max(1 - (left / spread) ** 2, 0.0) if spread else 1.0,
    }
    return Fit(model, fit.tables | {"prior": pd.DataFrame([prior])})
