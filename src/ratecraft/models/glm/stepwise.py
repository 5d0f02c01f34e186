"""Selecting a GLM's terms by AIC or BIC (Warnauts, algorithm 4)."""

from functools import cache

import numpy as np
import pandas as pd

from ratecraft.models.glm.design import Draft
from ratecraft.models.glm.solver import Solver


def price_of_a_parameter(criterion: str, rows: float) -> float:
    return 2.0 if criterion == "aic" else float(np.log(rows))


def select_terms(
    solver: Solver, drafts: list[Draft], kept: frozenset[int] = frozenset()
) -> tuple[list[Draft], pd.DataFrame]:
    """Add terms while the criterion falls, then remove likewise, but never those `kept`.

    Every candidate's deviance is scaled by the dispersion of the model with all terms. With one
    of its own, a useless term would win by chance whenever it lowered that estimate.
    """
    likelihood, full = solver.likelihood, solver.allow_for_quirks(solver.solve(drafts))
    working, score = solver.working(full.link)
    dispersion = likelihood.reported_dispersion(working, score, full.parameters, classical=False)
    scale = dispersion.total
    scale *= likelihood.draws.clustering(score)
    anchor = -2 * likelihood.value(full.link, dispersion.own)
    weight = likelihood.trusted_weight(full.link)
    least = likelihood.half_deviance(full.link, weight)
    price = price_of_a_parameter(solver.settings.stepwise, likelihood.rows)

    @cache
    def criterion(chosen: frozenset[int]) -> float:
        solution = solver.solve([drafts[i] for i in sorted(chosen)])
        excess = 2 * (likelihood.half_deviance(solution.link, weight) - least) / scale
        return anchor + excess + price * solution.parameters

    chosen, everything = kept, frozenset(range(len(drafts)))
    steps = [("start", "", criterion(chosen))]
    for action in ("add", "remove"):
        while moves := sorted(chosen - kept if action == "remove" else everything - chosen):
            move = min(moves, key=lambda move: criterion(chosen ^ {move}))
            if criterion(chosen ^ {move}) >= steps[-1][2]:
                break
            chosen ^= {move}
            steps.append((action, drafts[move].term.name, criterion(chosen)))
    table = pd.DataFrame(steps, columns=["step", "feature", "criterion"])
    return [drafts[i] for i in sorted(chosen)], table
