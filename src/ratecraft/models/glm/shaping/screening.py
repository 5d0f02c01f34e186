"""Which factors earn a place in a tariff."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from ratecraft.models.glm.design import Draft, block_spans, term_spans
from ratecraft.models.glm.penalties import Factored, reach
from ratecraft.models.glm.shaping.evidence import Trial, weigh_together
from ratecraft.models.glm.solver import Solution, Solver
from ratecraft.models.glm.terms import LevelTerm

# A factor's usual size, before any row is seen.
_USUAL = 0.07
# The share of its fitted effect that must be real. At a half, keeping it neither gains nor loses.
# A category's effects are shrunk harder than a number's, so even noise shows a larger share.
_BAR, _CATEGORY_BAR = 0.45, 0.6
# Where so many factors pass, another stays too if it more likely than not has this size.
_MANY, _NOTABLE = 3, 0.015
# A factor with less scaled deviance at stake says next to nothing that the others do not.
_LEAST = 0.1


class _Posterior:
    """Of the coefficients, by the quadratic expansion, while factors are taken out."""

    def __init__(self, solution: Solution, dispersion: float, unit: float) -> None:
        self._spans = dict(zip(solution.drafts, term_spans(solution.drafts), strict=True))
        self._mean, self._inverse = solution.coefficients.copy(), solution.factored.inverse()
        self._penalties, self._dispersion = solution.penalties, dispersion
        self._deviations = np.zeros(len(self._mean))
        """Of each coefficient, where its factor has size 1."""
        for draft, block, span in block_spans(solution.drafts):
            share = block.usual**2 / sum(own.usual**2 for own in draft.blocks if own.labels)
            self._deviations[span] = unit * np.sqrt(share / reach(solution.information, span))

    def trial(self, draft: Draft) -> Trial:
        """Of this factor, beside all that are left."""
        span = self._spans[draft]
        precision = Factored(self._inverse[span, span]).inverse()
        mean, scale = self._mean[span], self._deviations[span]
        information = (precision - np.diag(self._penalties[span])) * np.outer(scale, scale)
        pull = scale * (precision @ mean)
        return Trial(information / self._dispersion, pull / self._dispersion, mean / scale)

    def remove(self, draft: Draft) -> None:
        span = self._spans[draft]
        root = Factored(self._inverse[span, span]).root
        shared = root @ self._inverse[span]
        self._mean -= shared.T @ (root @ self._mean[span])
        self._inverse -= shared.T @ shared


def screen(
    solver: Solver, solution: Solution, dispersion: float, wanted: Collection[str]
) -> pd.DataFrame:
    """Drop the weakest factor while it misses the bar, so that one of two twins survives.

    Returns a row for each factor but those `wanted`, which are kept untried.
    """
    drafts = [own for own in solution.drafts if isinstance(own, Draft) and own.table.shape[1]]
    posterior = _Posterior(solution, dispersion, solver.unit)
    trials = {draft: posterior.trial(draft) for draft in drafts}
    sizes = weigh_together(trials.values(), _USUAL)[0]
    bars = {d: _CATEGORY_BAR if isinstance(d.term, LevelTerm) else _BAR for d in drafts}
    many = sum(trials[d].real_share(sizes) > bars[d] for d in drafts) >= _MANY

    def margin(draft: Draft) -> float:
        """Below 0 for a factor that must go."""
        trial = trials[draft]
        # A level with a row or two cannot be told from those rows' own noise.
        doubted = solver.is_thin(draft) and trial.evidence < strong_evidence(len(drafts))
        if doubted or not trial.stake > _LEAST:
            return -1 - 1 / (1 + trial.stake)
        chance = trial.chance_above(_NOTABLE, sizes) if many else 0.0
        return max(trial.real_share(sizes) - bars[draft], chance - 0.5)

    margins = {draft: margin(draft) for draft in drafts if draft.name not in wanted}
    left, fresh = list(margins), set(margins)
    while left:
        weakest = min(left, key=margins.__getitem__)
        if weakest not in fresh:
            trials[weakest] = posterior.trial(weakest)
            margins[weakest] = margin(weakest)
            fresh.add(weakest)
        elif margins[weakest] > 0:
            break
        else:
            posterior.remove(weakest)
            left.remove(weakest)
            fresh.clear()
    records = [
        (d.name, trials[d].evidence, trials[d].real_share(sizes), d in left) for d in margins
    ]
    table = pd.DataFrame(records, columns=["feature", "evidence", "real", "kept"])
    return table.sort_values("evidence", ascending=False, kind="stable", ignore_index=True)


def strong_evidence(factors: int) -> float:
    """What seldom any of so many factors of pure noise reaches."""
    return float(2 * np.log(2 * factors))
