"""All the tables of a rate review, for the model that is charged."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ratecraft.evaluation.impact import Dislocation
from ratecraft.evaluation.scored import Scored
from ratecraft.evaluation.segments import Segments, segment_features
from ratecraft.models.glm.terms import Glm
from ratecraft.models.saved import SavedModel
from ratecraft.portfolio.table import EXPOSURE, LEVEL, WEIGHT, Portfolio
from ratecraft.pricing.formula import PremiumFormula
from ratecraft.pricing.policies import Policies
from ratecraft.reading.levels import number_levels
from ratecraft.review.relativities import compare_relativities, sampled_rows
from ratecraft.review.totals import Premiums, compute_overall, compute_segments

Tables = dict[str, pd.DataFrame]


@dataclass(frozen=True)
class RateReview:
    model: SavedModel
    formula: PremiumFormula
    policies: Policies

    @cached_property
    def premiums(self) -> Premiums:
        prediction = self.model.score(self.policies.raw)["prediction"].to_numpy()
        return Premiums(self.policies, self.formula, prediction)

    @cached_property
    def rows(self) -> Portfolio:
        """The features of the policies that count."""
        policies, cleaner = self.policies, self.model.cleaner
        columns = [*cleaner.columns.columns, *self.model.predictor.columns]
        table = cleaner.apply(self.model.prepared(policies.raw), columns)
        # A row without exposure may still pay, so it keeps a place in its segment.
        sizes = {EXPOSURE: np.maximum(policies.exposure, 1e-12), WEIGHT: policies.weight}
        whole = Portfolio(table.assign(**sizes), cleaner.columns, cleaner.family)
        return whole.rows(policies.counted)

    @cached_property
    def segments(self) -> dict[str, Segments]:
        return segment_features(self.rows)

    def totals(self) -> Tables:
        segments = {"segments": compute_segments(self.premiums, self.segments)}
        return compute_overall(self.premiums, self.model.cleaner.large_loss) | segments

    def relativities(
        self, tariff: Glm | None, unsteered: pd.DataFrame | None, seed: int
    ) -> pd.DataFrame:
        """On the bands of `tariff`. `unsteered` is `sampled_links` of the model without rules."""
        policies, rows, model = self.policies, self.rows, self.model
        places = policies.raw.frame.index.get_indexer(rows.table.index)
        paying = (self.premiums.charged[places] > 0) & (policies.exposure[places] > 0)
        if not len(rows := sampled_rows(rows.rows(paying), unsteered, seed)):
            return pd.DataFrame()
        places = policies.raw.frame.index.get_indexer(rows.table.index)
        # An offset is a known factor of every price, and no part of any table.
        known = rows.exposure * model.cleaner.read_offset(policies.raw)[places]
        links = {"charged": np.log(self.premiums.charged[places] / known)}
        if not np.isnan(today := policies.today[places]).any():
            links["current"] = np.log(today / known)
        return compare_relativities(model, tariff, unsteered, rows, links)

    def impact(self, mapped: list[str]) -> Tables:
        """On the whole book. `mapped` has the categories whose levels have a place on the map."""
        rows, premiums, counted = self.rows, self.premiums, self.policies.counted
        losses = premiums.losses[counted]
        expected = Scored(losses, losses, rows.exposure, rows.weight, rows.family)
        change = _dislocation(expected, self.policies.today[counted], premiums.charged[counted])
        levels = {name: Segments(*number_levels(rows.table[name])) for name in mapped}
        return {
            "price_spread": pd.DataFrame([change.spread()]),
            "price_bands": change.by_band()[["band", "share"]],
            "price_segments": change.by_segment(self.segments),
            "price_levels": change.by_segment(levels),
        }

    def loss_ratios(self, test: Portfolio, held_out: Scored) -> pd.DataFrame:
        """Observed loss ratios by band of change, on the test rows that have a price today.

        Their premiums are worked out from `held_out`, since a refit has seen their losses. Each
        counts for the part of its cover that was observed.
        """
        policies = self.policies
        places = policies.raw.frame.index.get_indexer(test.table.index)
        if not (kept := (places >= 0) & policies.counted[places]).any():
            return pd.DataFrame()
        rows, places, prediction = test.rows(kept), places[kept], held_out.prediction[kept]
        exposure, today = policies.exposure[places], policies.today[places]
        earned = rows.exposure / exposure
        # The prediction is for the row's own year, and a premium for the latest.
        priced = prediction / earned / np.exp(np.asarray(rows.table.get(LEVEL, 0.0)))
        premium = self.formula.charge(priced, exposure, today)[0]
        scored = replace(Scored.of(rows, 0.0, held_out.least_dispersion), prediction=prediction)
        prices = {"old": today * earned, "new": premium * earned}
        table = _dislocation(scored, prices["old"], prices["new"]).by_band()
        losses = self.formula.claim_cost * (rows.weight @ prediction)
        for name, price in prices.items():
            table[[name, f"{name}_margin"]] *= losses / (rows.weight @ price)
        return table


def _dislocation(expected: Scored, today: np.ndarray, premium: np.ndarray) -> Dislocation:
    """With both prices brought to the expected losses, on which the intervals are built."""
    before, after, losses = (expected.weight @ x for x in (today, premium, expected.prediction))
    return Dislocation(
        replace(expected, prediction=today),
        replace(expected, prediction=premium * losses / after),
        after / before - 1,
    )
