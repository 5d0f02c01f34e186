"""Whether later rows still look like those that a model was fitted on, from sums over chunks."""

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

from ratecraft.cleaning.shares import Shares
from ratecraft.core.errors import listing
from ratecraft.evaluation.grading.backtest import Backtest
from ratecraft.evaluation.scored import FEWEST_EVENTS, Scored
from ratecraft.future.projection import Future
from ratecraft.future.spans import Spans
from ratecraft.models.baseline import Baseline
from ratecraft.models.interface import Predictor
from ratecraft.portfolio.table import Portfolio

SCORE = "(score)"
# The chance of any false alarm, which all the checks share.
_LEVEL = 0.05
# Among millions of rows any difference is significant, so an alert must also be this large.
_LEAST = {
    "psi": 0.02,
    "unseen": 0.005,
    "missing": 0.005,
    "out_of_range": 0.005,
    "observed_over_expected": 0.02,
    "gini": 0.01,
    "jeffreys": 0.02,
}
_WORDS = {"missing": "missing", "out_of_range": "outside the training range"}
COLUMNS = ["measure", "column", "value", "baseline", "size", "p_value", "message"]


@dataclass
class Outcomes:
    """Volume, observed, expected, modelled variance and squared residuals, by band of the score."""

    sums: np.ndarray | float = 0.0

    def add(self, scored: Scored, bands: np.ndarray, size: int) -> None:
        modelled = scored.volume * scored.family.variance(scored.rate)
        values = (
            scored.volume,
            scored.weight * scored.target,
            scored.weight * scored.prediction,
            modelled,
        )
        squares = scored.residuals**2 / (1 if scored.draws.copies is None else scored.draws.copies)
        self.sums = self.sums + np.array(
            [np.bincount(bands, own, size) for own in (*values, squares)]
        )

    def _variances(self, dispersion: float) -> np.ndarray:
        return np.maximum(dispersion * np.asarray(self.sums)[3], np.asarray(self.sums)[4])

    def balance(self, dispersion: float) -> tuple[float, float]:
        """Observed over expected, and its standard error."""
        observed, expected = np.asarray(self.sums)[1:3].sum(axis=1)
        return observed / expected, np.sqrt(self._variances(dispersion).sum()) / abs(expected)

    def gini(self, dispersion: float) -> tuple[float, float] | None:
        """Over the bands, and its standard error by the delta method."""
        volume, observed = np.asarray(self.sums)[:2]
        if observed.min() < 0 or not observed.any():
            return None
        ranks = 2 * (np.cumsum(volume) - volume / 2) / volume.sum() - 1
        gini = ranks @ observed / observed.sum()
        return float(gini), float(
            np.sqrt((ranks - gini) ** 2 @ self._variances(dispersion)) / observed.sum()
        )


def compute_baseline(
    model: Predictor, train: Scored, link: np.ndarray, validation: Portfolio, held_link: np.ndarray
) -> Baseline:
    score, outcomes = Shares.of(pd.Series(link, name=SCORE), train.draws.copies), Outcomes()
    outcomes.add(
        Scored.of(validation, held_link), score.codes(pd.Series(held_link)), len(score.rows)
    )
    totals = train.totals(np.zeros(len(link), dtype=int))
    return Baseline(
        score=score,
        draws=train.draws.count(len(link)),
        level=float(totals.observed[0] / (totals.expected[0] or np.inf)),
        level_error=float(np.sqrt(totals.variance[0]) / (abs(totals.expected[0]) or 1)),
        dispersion=train.dispersion,
        gini=outcomes.gini(train.dispersion),
        unseen={text: float(rows.mean()) for text, rows in model.remarks(validation.table).items()},
        validation_rows=len(validation),
    )


def compare_shares(
    before: np.ndarray, now: np.ndarray, draws: float, repeats: float
) -> tuple[float, float]:
    """The population stability index, and the p-value of Pearson's test of two samples.

    Bins that expect under five rows are pooled. `repeats` is the rows for each independent one.
    """
    expected = before / before.sum()
    thin = expected * min(now.sum() / repeats, draws) < FEWEST_EVENTS
    pool = len(thin)
    if expected[thin].sum() * now.sum() / repeats < FEWEST_EVENTS:
        pool = int(np.argmin(np.where(thin, np.inf, expected)))
    bins = np.where(thin, pool, np.arange(len(thin)))
    old, new = (np.bincount(bins, rows) for rows in (expected * draws, now / repeats))
    old, new = old[old + new > 0], new[old + new > 0]
    shares = [(rows + 0.5) / (rows + 0.5).sum() for rows in (old, new)]
    psi = float((shares[1] - shares[0]) @ np.log(shares[1] / shares[0]))
    pooled = (old + new) / (old + new).sum()
    statistic = ((new / new.sum() - old / old.sum()) ** 2 / pooled).sum() / (
        1 / new.sum() + 1 / old.sum()
    )
    return psi, float(special.chdtrc(len(old) - 1, statistic)) if len(old) > 1 else np.nan


def _more_often(count: float, rows: float, share: float, seen: float) -> float:
    """The chance of so many, at a share as high as the earlier rows allow."""
    highest = float(special.betaincinv(share * seen + 1, (1 - share) * seen + 1e-9, 0.9))
    return float(special.betainc(count, rows - count + 1, highest)) if count > 0 else 1.0


@dataclass
class Watch:
    """A model of format 1 has no `baseline`, and only such `shares` as its tables hold."""

    shares: list[Shares]
    gaps: dict[str, float]
    baseline: Baseline | None
    rows: float = 0
    counts: dict[str, np.ndarray] = field(default_factory=dict)
    missing: Counter[str] = field(default_factory=Counter)
    unseen: Counter[str] = field(default_factory=Counter)
    outside: Counter[str] = field(default_factory=Counter)
    outcomes: Outcomes | None = None
    capped: Outcomes | None = None
    """The same with each row capped and loaded, where the prices spread large losses."""
    loading_error: float = 0.0
    """The relative standard error of the loading for those."""
    doubt: str = ""
    """Why the level of the outcomes cannot be held against the prices."""
    repeats: float = 1.0
    at_base: list[str] = field(default_factory=list)
    """The controls whose base sets the level of the prices."""
    absent: list[str] = field(default_factory=list)
    """Those of them that the file lacks."""
    as_fitted: float = 0.0
    """The expected total with each row's own value of those controls, and no long-run shift."""
    long_run: bool = False
    grades: Backtest | None = None
    year_error: float = 0.0
    """The relative standard error of the latest calendar year's level."""
    future: Future | None = None
    """The development and the trend, whose error depends on the `spans` of these rows."""
    spans: Spans | None = None

    def add_spans(self, future: Future, spans: Spans) -> None:
        """The latest rows show best whether exposure is earned, which `future` holds."""
        before = self.spans or spans
        if spans.dated.stop.max(initial=0) >= before.dated.stop.max(initial=0):
            self.future = future
        self.spans = spans.pooled(*filter(None, [self.spans]))

    def _shifts(self) -> list[tuple]:
        records = []
        for item in self.shares:
            now, draws = self.counts[item.name], self.baseline.draws if self.baseline else 1e9
            psi, p_value = compare_shares(item.rows, now, draws, self.repeats)
            old, new = item.rows / item.rows.sum(), now / now.sum()
            most = int(np.argmax(np.abs(new - old)))
            message = (
                f"'{item.labels[most]}' holds {new[most]:.1%} of the rows, against {old[most]:.1%}."
            )
            # Its shares are of exposure and not of rows, so only a large shift is sure.
            size = psi if self.baseline else psi / 5
            records.append(("psi", item.name, psi, 0.0, size, p_value, message))
        return records

    def _rates(self) -> list[tuple]:
        known, records = self.baseline, []
        unseen = known.unseen if known else {}
        ends = dict.fromkeys(self.gaps, 2 / known.draws) if known else {}
        kinds = [
            ("missing", self.missing, self.gaps, known.draws if known else np.nan),
            ("out_of_range", self.outside, ends, known.draws if known else np.nan),
            ("unseen", self.unseen, unseen, known.validation_rows if known else np.nan),
        ]
        for measure, counts, before, seen in kinds:
            for key in dict.fromkeys([*before, *counts]):
                share, earlier = counts[key] / self.rows, before.get(key, 0.0) if known else np.nan
                p_value = (
                    _more_often(
                        counts[key] / self.repeats,
                        self.rows / self.repeats,
                        earlier,
                        seen / self.repeats,
                    )
                    if known
                    else np.nan
                )
                column = (
                    key.removeprefix("unseen level of ").rsplit(": ", 1)[0]
                    if measure == "unseen"
                    else key
                )
                message = f"{share:.1%} of the rows: {_WORDS.get(measure, key)}."
                records.append((measure, column, share, earlier, share - earlier, p_value, message))
        return records

    def _level(self, outcomes: Outcomes, more_error: float) -> tuple[float, float, float]:
        """Observed over expected, what it would usually be, and its standard error."""
        known = self.baseline
        ratio, error = outcomes.balance(known.dispersion if known else 1.0)
        errors = error * np.sqrt(self.repeats), known.level_error if known else 0, self.year_error
        if self.at_base or self.long_run:
            usual = self.as_fitted / np.asarray(outcomes.sums)[2].sum()
            # Neither the long-run rate nor the level that the model learnt is a surprise.
            usual = sorted([1.0, usual, ratio])[1] if self.long_run else usual
        else:
            # After a recalibration, the usual ratio lies between 1 and that of the training rows.
            usual = sorted([1.0, known.level if known else 1.0, ratio])[1]
        of_future = self.future.error(self.spans) if self.future and self.spans else 0
        return ratio, usual, math.hypot(*errors, of_future, more_error)

    def _performance(self) -> list[tuple]:
        if self.outcomes is None:
            return []
        known = self.baseline
        dispersion, widening = known.dispersion if known else 1.0, np.sqrt(self.repeats)
        steady = self.capped or self.outcomes
        testable = steady.balance(dispersion)[1] ** -2 >= FEWEST_EVENTS
        # The large losses of these rows vary as those behind the loading did.
        size = self.rows / known.score.rows.sum() if known else 1
        ratio, usual, error = self._level(self.outcomes, self.loading_error * np.sqrt(1 + 1 / size))
        off = abs(ratio - usual)
        p_value = 2 * special.ndtr(-off / error)
        message = f"Observed over expected is {ratio:.3f}, with a standard error of {error:.3f}."
        if self.capped is not None:
            capped, due, error = self._level(self.capped, 0)
            message += f" With large losses capped and spread it is {capped:.3f} ({error:.3f})."
            chance = 2 * special.ndtr(-abs(capped - due) / error)
            off = abs(capped - due) if chance < p_value else off
            p_value = min(2 * min(chance, p_value), 1)
        p_value = p_value if testable and not self.doubt else np.nan
        if self.absent:
            message += f" The file has no {listing(self.absent)}, so rows are taken at the base."
        records = [("observed_over_expected", "", ratio, usual, off, p_value, message)]
        if known and known.gini and (now := steady.gini(dispersion)):
            fall, error = known.gini[0] - now[0], np.hypot(now[1], known.gini[1]) * widening
            message = f"The Gini is {now[0]:.3f}, against {known.gini[0]:.3f} on validation rows."
            p_value = special.ndtr(-fall / error) if testable and error else np.nan
            records.append(("gini", "", now[0], known.gini[0], fall, p_value, message))
        return records

    def _grades(self) -> list[tuple]:
        if self.grades is None or self.outcomes is None:
            return []
        return [
            (
                "jeffreys",
                f"grade {own['grade']}",
                own["default_rate"],
                own["pd"],
                own["default_rate"] / own["pd"] - 1,
                np.nan if self.doubt else own["p_value"],
                f"{own['defaults']:,.0f} of {own['rows']:,.0f} rows defaulted, which is "
                f"{own['default_rate']:.2%} against a PD of {own['pd']:.2%}.",
            )
            for own in self.grades.table().query("rows > 0").to_dict("records")
        ]

    def table(self) -> pd.DataFrame:
        """Every check. An `alert` is beyond chance, allowing for their number, and large enough."""
        records = self._shifts() + self._rates() + self._performance() + self._grades()
        table = pd.DataFrame(records, columns=COLUMNS)
        clear = table["p_value"] * table["p_value"].count() < _LEVEL
        return table.assign(alert=clear & (table.pop("size") >= table["measure"].map(_LEAST)))
