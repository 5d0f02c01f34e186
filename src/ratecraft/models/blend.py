"""Several fitted models as one, averaged on the link scale."""

from collections.abc import Collection
from functools import partial
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from ratecraft.core.parallel import side_by_side
from ratecraft.core.piecewise.values import rowwise
from ratecraft.core.storage import Stored
from ratecraft.models.anchored import Anchored
from ratecraft.models.averaging.predictor import Averaged
from ratecraft.models.boosting.trees import Gbm
from ratecraft.models.glm.terms import Glm
from ratecraft.models.interface import Contributions, merged_remarks
from ratecraft.models.neural.ensemble import Network
from ratecraft.models.perils.predictor import ByPeril
from ratecraft.models.premium import PurePremium
from ratecraft.portfolio.table import Portfolio

Member = Annotated[
    Glm | Gbm | Network | PurePremium | ByPeril | Anchored | Averaged, Field(discriminator="kind")
]
# How far a weight may be expected to lie from its usual share, before any row is seen.
_SPREAD = 0.15
_ROWS_TO_STRETCH, _MOST_STRETCH = 100_000, 1.1


class Blend(Stored):
    kind: Literal["blend"] = "blend"
    members: dict[str, Member]
    weights: dict[str, float]
    stretch: float = 1.0
    shift: float = 0.0

    @property
    def columns(self) -> list[str]:
        return [name for member in self.members.values() for name in member.columns]

    def mixed(self, links: dict[str, np.ndarray]) -> np.ndarray:
        """Its link, from its members'."""
        return self.shift + self.stretch * np.sum(
            [self.weights[name] * links[name] for name in self.members], axis=0
        )

    @rowwise
    def link(self, table: pd.DataFrame) -> np.ndarray:
        return self.mixed({name: member.link(table) for name, member in self.members.items()})

    def contributions(self, table: pd.DataFrame) -> Contributions:
        total = Contributions(self.shift, pd.DataFrame(index=pd.RangeIndex(len(table))))
        # The last members are the networks, which take longest.
        names = list(self.members)
        tasks = (partial(self.members[name].contributions, table) for name in reversed(names))
        for name, own in zip(names, reversed(side_by_side(*tasks)), strict=True):
            weight = self.stretch * self.weights[name]
            total += Contributions(weight * own.base, weight * own.by_feature)
        return total

    def remarks(self, table: pd.DataFrame) -> dict[str, np.ndarray]:
        return merged_remarks(member.remarks(table) for member in self.members.values())


def perils_in(model: object) -> ByPeril | None:
    """The model by peril that divides its price into parts: itself, or its heaviest such member."""
    if isinstance(model, Blend):
        members = sorted(model.members, key=lambda name: -model.weights[name])
        return next(filter(None, (perils_in(model.members[name]) for name in members)), None)
    return model if isinstance(model, ByPeril) else None


def anchors_in(model: object) -> list[tuple[float, Anchored]]:
    """The models in it that read today's price, and what the link of each counts for."""
    if isinstance(model, Blend):
        members = model.members.items()
        return [
            (model.stretch * model.weights[n], m) for n, m in members if isinstance(m, Anchored)
        ]
    return [(1.0, model)] if isinstance(model, Anchored) else []


def find_weights(
    links: dict[str, np.ndarray], held_out: Portfolio, anchored: Collection[str] = ()
) -> dict[str, float]:
    """Shares that add up to 1 and are not negative, shrunk towards equal by a normal prior.

    The `anchored` members are expected to share one half. They alone know today's price, while the
    others all learn from the same claims, and should not outvote them by their number.

    The deviance is expanded about the expected mean. The level of prices is left free, since the
    blend is balanced afterwards.
    """
    from scipy.optimize import nnls

    matrix = np.column_stack(list(links.values()))
    kinds = [name in anchored for name in links]
    expected = np.array([1 / kinds.count(kind) / len(set(kinds)) for kind in kinds])
    mean = matrix @ expected
    start = mean + held_out.balancing_shift(mean) + held_out.known_link
    working, score = held_out.family.working(held_out.target, start, held_out.deviance_weight)
    apart = matrix - mean[:, None]
    apart -= np.average(apart, axis=0, weights=working)
    dispersion = max(held_out.draws.squares(score).sum() / working.sum(), 1e-300)
    precision = apart.T * working @ apart / dispersion + np.eye(len(links)) / _SPREAD**2
    free = expected + np.linalg.solve(precision, score @ apart / dispersion)
    # A heavy row holds the sum at 1 where the bound at 0 takes hold.
    root = np.linalg.cholesky(precision).T
    root = np.vstack([root, np.full(len(links), 1e3 * np.abs(root).max())])
    weights = nnls(root, root @ free)[0]
    return dict(zip(links, (weights / weights.sum()).tolist(), strict=True))


def find_stretch(
    links: dict[str, np.ndarray], weights: dict[str, float], train: Portfolio
) -> float:
    """What an average of calibrated models must be multiplied by to be calibrated too.

    Each member's covariance with the truth is its own variance, and so the average's is the mean
    of those, which exceeds its variance. On fewer rows, members are not calibrated well enough.
    """
    if len(train) < _ROWS_TO_STRETCH:
        return 1.0
    mean = sum(weights[name] * link for name, link in links.items())
    working = train.family.working(train.target, mean + train.known_link, train.deviance_weight)[0]
    apart = sum(weights[name] * np.cov(link, aweights=working) for name, link in links.items())
    return float(
        np.clip(apart / max(float(np.cov(mean, aweights=working)), 1e-300), 1, _MOST_STRETCH)
    )
