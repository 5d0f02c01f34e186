"""Estimating a GLM's coefficients and penalties."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ratecraft.core.piecewise.values import each, kept, total
from ratecraft.models.glm.design import Block, Columns, Draft, block_spans, term_spans
from ratecraft.models.glm.likelihood import Likelihood, Scatter
from ratecraft.models.glm.matrix import LookupMatrix
from ratecraft.models.glm.monotone import Constraints
from ratecraft.models.glm.penalties import Factored, Quadratic, reach
from ratecraft.models.glm.terms import LevelTerm
from ratecraft.models.settings import GlmSettings
from ratecraft.portfolio.draws import OVERDISPERSED
from ratecraft.portfolio.table import Portfolio

# A prior this wide moves no estimate that the data determines, but keeps a level without claims
# and a pair of collinear columns finite.
_FAINT = 1e-5
_MOST_STEPS, _MOST_HALVINGS = 60, 40
# Updates of the penalties within each of the first steps. The very first has poor weights.
_PENALTY_STEPS = (5, 10, 6, 4, 3, 2)
# A step that lowers the scaled deviance by less than this ends the fit.
_SETTLED, _EXACTLY_SETTLED = 1e-2, 1e-9
# Marginal likelihood lets a term in once its chi-square passes its degrees of freedom, which noise
# does about as often as not. A change to today's price must pass so many times as much.
_DOUBT = 2.0
_QUIRK_ROUNDS = 4
_THIN = 8
# So many indicators are worth taking out of a matrix before it is factorised.
_WIDE = 50


@dataclass(frozen=True)
class Solution:
    """Arrays over coefficients begin with the intercept."""

    drafts: Sequence[Columns]
    design: LookupMatrix
    coefficients: np.ndarray
    penalties: np.ndarray
    information: np.ndarray
    factored: Factored
    """Of the information plus the penalties."""
    link: np.ndarray
    """Of each row, with exposure and offset."""
    path: pd.DataFrame | None = None

    @property
    def parameters(self) -> float:
        """The effective number: the trace of the hat matrix."""
        return float((1 - self.penalties * self.factored.diagonal()).sum())

    def of(self, draft: Columns) -> np.ndarray:
        return self.coefficients[term_spans(self.drafts)[self.drafts.index(draft)]]

    def by_block(self) -> dict[Block, tuple[np.ndarray, float]]:
        """Coefficients and penalty."""
        return {
            block: (self.coefficients[span], self.penalties[span.start])
            for _, block, span in block_spans(self.drafts)
        }


def _by_row(draft: Draft, effects: np.ndarray) -> np.ndarray:
    return each(np.take, np.append(effects, 0), draft.codes)


def _widest_indicators(drafts: Sequence[Columns]) -> slice:
    spans = (span for _, block, span in block_spans(drafts) if block.slots is not None)
    wide = (span for span in spans if span.stop - span.start >= _WIDE)
    return max(wide, key=lambda span: span.stop - span.start, default=slice(0, 0))


class _Sums(NamedTuple):
    """All that a step needs of the rows, for one pass over a book to add up."""

    information: np.ndarray
    score: np.ndarray
    scatter: Scatter
    half_deviance: float
    comparable: float
    """The same under the weights of the step before."""


def _sums(
    likelihood: Likelihood, design: LookupMatrix, link: np.ndarray, earlier: np.ndarray | None
) -> _Sums:
    def sums(link: np.ndarray, working: np.ndarray, score: np.ndarray) -> _Sums:
        with np.errstate(over="ignore", invalid="ignore"):
            own = likelihood.half_deviance(link, likelihood.trusted_weight(link))
            return _Sums(
                design.sandwich(working),
                design.transposed_times(score),
                likelihood.scatter(working, score, usual),
                own,
                own if earlier is None else likelihood.half_deviance(link, earlier),
            )

    # A step that went too far may overflow, and is then taken back.
    with np.errstate(over="ignore", invalid="ignore"):
        working, score = likelihood.working(link)
        usual = likelihood.usual(working)
    return total(sums, link, working, score)


class Solver:
    def __init__(
        self, train: Portfolio, settings: GlmSettings, seed: int, *, noisy: bool = True
    ) -> None:
        self.noisy = noisy
        self.train, self.settings, self._seed = train, settings, seed
        self.likelihood = Likelihood(train)
        self._known, self._null = train.known_link, train.balancing_shift()
        self.unit = train.link_unit
        """Of the link."""
        self.null_link = self._known + self._null
        self.faint = _FAINT * float(self.working(self.null_link)[0].sum()) / self.likelihood.rows

    def working(self, link: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's information and score."""
        return self.likelihood.working(link)

    def solve(self, drafts: Sequence[Columns], start: Solution | None = None) -> Solution:
        """Blocks that `start` has too begin where it left them."""
        design = LookupMatrix(drafts, self.likelihood.target)
        if self.settings.penalty in ("auto", "none") or design.size == 1:
            return self._descend(drafts, design, start)
        return self._elastic_net(drafts, design)

    def is_thin(self, draft: Draft) -> bool:
        """Whether a category has only a few rows for each level."""
        many = _THIN * draft.table.shape[1] > self.likelihood.rows
        return many and isinstance(draft.term, LevelTerm)

    def _is_plain_poisson(self, solution: Solution) -> bool:
        """Whether counts vary no more than they should, with enough rows to spare to show it."""
        likelihood, parameters = self.likelihood, solution.parameters
        if not likelihood.counted or likelihood.quirk or 3 * parameters > likelihood.rows:
            return False
        return likelihood.dispersion(*self.working(solution.link), parameters).own < OVERDISPERSED

    def allow_for_quirks(self, solution: Solution) -> Solution:
        """The same terms fitted again, if large rows prove noisier than their size allows."""
        for _ in range(_QUIRK_ROUNDS if self.noisy and self.settings.penalty == "auto" else 0):
            # Levels with so few rows would take their rows' quirks for effects.
            link = solution.link
            thin = [own for own in solution.drafts if isinstance(own, Draft) and self.is_thin(own)]
            if thin and not self._is_plain_poisson(solution):
                for draft in thin:
                    link = link - _by_row(draft, draft.table @ solution.of(draft))
            if not self.likelihood.find_quirk(link):
                break
            solution = self.solve(solution.drafts)
        return solution

    def _known_link(self, drafts: Sequence[Columns]) -> np.ndarray:
        """Exposure, offset and fixed relativities."""
        link = self._known
        for draft in drafts:
            if isinstance(draft, Draft) and draft.steering.known is not None:
                link = link + _by_row(draft, draft.steering.known)
        return link

    def _descend(
        self, drafts: Sequence[Columns], design: LookupMatrix, start: Solution | None
    ) -> Solution:
        """Fisher scoring, with the penalties chosen anew at each of the first steps."""
        automatic = self.settings.penalty == "auto"
        anchored = self.settings.prior is not None
        coefficients, penalties = np.zeros(design.size), np.full(design.size, self.faint)
        coefficients[0], penalties[0] = start.coefficients[0] if start else self._null, 0
        earlier, shrunk, fresh = start.by_block() if start else {}, [], []
        sizes: list[float] = []
        for draft, block, span in block_spans(drafts):
            if block in earlier:
                coefficients[span], penalties[span] = earlier[block]
            # Where a model has a prior, even a number's trend must earn its place.
            if automatic and (block.shrunk or (anchored and isinstance(draft, Draft))):
                shrunk.append(span)
                sizes.append(
                    block.usual * self.unit if self.settings.compacts and not anchored else 0
                )
                fresh += [span] * (block not in earlier)
        likelihood, known, constraints = (
            self.likelihood,
            self._known_link(drafts),
            Constraints(drafts),
        )
        indicators = _widest_indicators(drafts)
        link, parameters = known + design.times(coefficients), 1.0
        sums = _sums(likelihood, design, link, None)
        for iteration in range(_MOST_STEPS):
            dispersion = likelihood.dispersion_of(sums.scatter, parameters).total
            information = sums.information
            pull = information @ coefficients + sums.score
            quadratic = Quadratic(information, pull, dispersion * (_DOUBT if anchored else 1))
            for span in fresh if iteration == 0 else []:
                penalties[span] += quadratic.first_guess(span)
            updates = _PENALTY_STEPS[iteration] if iteration < len(_PENALTY_STEPS) else 0
            usual = [s**2 / reach(information, span) for s, span in zip(sizes, shrunk, strict=True)]
            penalties, factored = quadratic.settle(
                penalties,
                shrunk,
                floor=self.faint,
                steps=updates,
                usual=usual,
                indicators=indicators,
            )
            parameters = float((1 - penalties * factored.diagonal()).sum())
            step = constraints.nearest(factored.solve(pull), factored) - coefficients
            gain = step @ information @ step + penalties @ step**2
            if gain < (_SETTLED if shrunk else _EXACTLY_SETTLED) * dispersion:
                coefficients = coefficients + step
                break
            weight = likelihood.trusted_weight(link) if likelihood.quirk else None
            before = 2 * sums.half_deviance + penalties @ coefficients**2
            for halved in range(_MOST_HALVINGS):
                moved = coefficients + step / 2**halved
                link = known + design.times(moved)
                sums = _sums(likelihood, design, link, weight)
                lower = 2 * sums.comparable + penalties @ moved**2 <= before + 1e-12 * abs(before)
                # A step that mends a broken constraint is taken whole, whatever it costs.
                if lower or not constraints.hold(coefficients):
                    break
            coefficients = moved
        link = kept(known + design.times(coefficients))
        return Solution(drafts, design, coefficients, penalties, information, factored, link)

    def _elastic_net(self, drafts: Sequence[Columns], design: LookupMatrix) -> Solution:
        from ratecraft.models.glm.classical import elastic_net

        known = self._known_link(drafts)
        working, score = self.working(self.null_link)
        information = design.sandwich(working)
        centred = np.diag(information) - information[0] ** 2 / information[0, 0]
        variances = np.maximum(centred[1:] / information[0, 0], 1e-12)
        pulls = design.transposed_times(score - working * score.sum() / working.sum())[1:]
        weights = self.likelihood.weight.sum()
        # The strength at which the lasso keeps nothing.
        top = np.abs(pulls / np.sqrt(variances)).max() / weights
        coefficients, ridge, path = elastic_net(
            drafts, self.train, known, self.settings, top=top, seed=self._seed
        )
        if path is not None:
            path = (path * np.sqrt(variances)).reset_index()
        penalties = np.r_[0, self.faint + ridge * weights * variances]
        # A coefficient that the lasso set to zero is no parameter.
        penalties[1:][coefficients[1:] == 0] = 1e12 * information[0, 0]
        link = known + design.times(coefficients)
        information = design.sandwich(self.working(link)[0])
        factored = Factored(information, penalties)
        return Solution(drafts, design, coefficients, penalties, information, factored, link, path)
