"""What changes when one set of prices replaces another."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from ratecraft.evaluation.metrics import compute_rates
from ratecraft.evaluation.scored import Scored
from ratecraft.evaluation.segments import Segments

_SHARES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}
_EDGES = np.array([-0.5, -0.25, -0.1, -0.025, 0.025, 0.1, 0.25, 0.5])
_LARGE = 0.1
SPREAD_LABELS = {name: f"{share:.0%}" for name, share in _SHARES.items()}
SPREAD_LABELS |= {"down": f"down over {_LARGE:.0%}", "up": f"up over {_LARGE:.0%}"}


def at_equal_total(old: Scored, new: Scored) -> Scored:
    """The old prices, moved on the link scale until they add up to the new."""
    family, link = old.family, old.family.link(old.prediction)
    shift = family.shift(new.prediction, link, np.ones(len(link)), old.weight)
    return replace(old, prediction=family.mean(link + shift))


class Dislocation:
    """A change is a share of the old price; for the Gaussian family, an amount.

    The old prices are brought to the total of the new. `overall` is a change of that total, which
    comes on top of every row's own.
    """

    def __init__(self, old: Scored, new: Scored, overall: float = 0.0) -> None:
        self.old, self.new, self.overall = at_equal_total(old, new), new, overall
        self.additive = new.family.name == "gaussian"
        self.changes = self._change(new.prediction, self.old.prediction).round(12)

    def _change(self, new: np.ndarray, old: np.ndarray) -> np.ndarray:
        return new - old if self.additive else new / old * (1 + self.overall) - 1

    def _quantiles(self, shares: list[float]) -> np.ndarray:
        return np.quantile(self.changes, shares, weights=self.new.volume, method="inverted_cdf")

    def spread(self) -> dict[str, float]:
        """Quantiles of the change, and the shares that move by over a tenth, all by volume."""
        found = dict(zip(_SHARES, self._quantiles(list(_SHARES.values())).tolist(), strict=True))
        for side, sign in () if self.additive else (("down", -1), ("up", 1)):
            found[side] = float(np.average(sign * self.changes > _LARGE, weights=self.new.volume))
        return found

    def by_band(self) -> pd.DataFrame:
        """Observed over each set of prices. Where the new ones are right, theirs is flat."""
        edges = np.unique(self._quantiles([0.1, 0.3, 0.7, 0.9])) if self.additive else _EDGES
        texts = [format(edge, "+.3g" if self.additive else "+.1%") for edge in edges]
        texts = [text.replace(".0%", "%").replace("-", "−") for text in texts]
        inner = [f"{low} to {high}" for low, high in pairwise(texts)]
        labels = np.array([f"below {texts[0]}", *inner, f"from {texts[-1]}"])
        bands, codes = np.unique(np.searchsorted(edges, self.changes, "right"), return_inverse=True)
        rates, before = compute_rates(self.new, codes), compute_rates(self.old, codes)["expected"]
        table = pd.DataFrame({"band": labels[bands], "share": rates["exposure"]})
        table["share"] /= table["share"].sum()
        for name, price in (("old", before), ("new", rates["expected"])):
            table[name] = rates["observed"] - price if self.additive else rates["observed"] / price
            table[f"{name}_margin"] = rates["margin"] / (1 if self.additive else price)
        return table

    def by_segment(self, segments: Mapping[str, Segments]) -> pd.DataFrame:
        """The change of each segment's total."""
        tables = []
        for name, cut in segments.items():
            volume = np.bincount(cut.codes, self.new.volume)
            new, old = (
                np.bincount(cut.codes, item.weight * item.prediction) / volume
                for item in (self.new, self.old)
            )
            change = self._change(new, old)
            own = {"feature": name, "segment": cut.labels, "exposure": volume, "change": change}
            tables.append(pd.DataFrame(own))
        columns = ["feature", "segment", "exposure", "change"]
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=columns)
