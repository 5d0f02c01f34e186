"""The portfolio's own mix of the attributes that prices are averaged over."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratecraft.core.errors import RatecraftError, listing
from ratecraft.core.piecewise.values import total
from ratecraft.portfolio.attributes import known_rows
from ratecraft.portfolio.table import Portfolio


def _volumes(rows: Portfolio, columns: Sequence[str]) -> pd.Series:
    known = rows.rows(np.all([known_rows(rows, name) for name in columns], axis=0))
    keys = [known.table[name].reset_index(drop=True) for name in columns]
    return pd.Series(known.volume).groupby(keys, observed=True, dropna=False).sum()


@dataclass(frozen=True)
class Mix:
    profiles: pd.DataFrame
    """Each combination of the attributes that occurs, in order."""
    shares: np.ndarray

    @classmethod
    def of(cls, train: Portfolio, columns: Sequence[str]) -> "Mix":
        """By exposure, among the rows where every attribute is known."""
        volume = total(_volumes, train, columns)
        if not len(volume):
            names = dict.fromkeys(map(train.schema.root, columns))
            raise RatecraftError(
                f"no training row has a value for {listing(names)}, so there is no mix to average "
                "over. Fill in some rows, or remove `control: average`."
            )
        profiles = volume.index.to_frame(index=False)
        levels = {name: "category" for name, cells in profiles.items() if cells.dtype != float}
        return cls(profiles.astype(levels), volume.to_numpy() / volume.sum())

    @property
    def columns(self) -> list[str]:
        return list(self.profiles)

    def thinned(self, most: int) -> "Mix":
        """Past `most` profiles, those at the middles of so many equal slices of the exposure."""
        if len(self.shares) <= most:
            return self
        # The attribute with fewest values is sorted first, or the slices would hit it by chance.
        names = sorted(self.columns, key=lambda name: self.profiles[name].nunique())
        order = self.profiles.sort_values(names).index.to_numpy()
        middles = np.searchsorted(np.cumsum(self.shares[order]), (np.arange(most) + 0.5) / most)
        kept, counts = np.unique(order[middles], return_counts=True)
        return Mix(self.profiles.iloc[kept].reset_index(drop=True), counts / most)

    def tilted(self, links: np.ndarray) -> "Mix":
        """Weighted by a further factor of each profile's price."""
        shares = self.shares * np.exp(links)
        return Mix(self.profiles, shares / shares.sum())
