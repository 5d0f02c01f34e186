"""Filling missing numbers from training rows, one row at a time."""

from typing import Literal

import numpy as np
import pandas as pd

from ratecraft.core.storage import Array, Stored

_DRAWS = 1000
_MOST_ROWS = 200_000


class Imputer(Stored):
    """Medians, and for the other two methods what they need beyond those."""

    method: Literal["median", "bootstrap", "regression"]
    columns: list[str]
    medians: Array
    lows: Array
    highs: Array
    tables: Array
    """For each column: observed values to draw from, or its regression on the others."""

    @classmethod
    def fit(
        cls, numbers: pd.DataFrame, method: Literal["median", "bootstrap", "regression"]
    ) -> "Imputer":
        """`numbers` holds training rows, and a value in every column."""
        medians = numbers.median().to_numpy(dtype=float)
        tables = []
        if method == "bootstrap":
            # Evenly spaced order statistics keep how often each value was observed.
            shares = (np.arange(_DRAWS) + 0.5) / _DRAWS
            tables = [
                np.quantile(numbers[name].dropna(), shares, method="inverted_cdf")
                for name in numbers
            ]
        elif method == "regression":
            values = numbers.iloc[:: 1 + len(numbers) // _MOST_ROWS].to_numpy() - medians
            tables = [_regression(values, column) for column in range(len(medians))]
        return cls(
            method=method,
            columns=list(numbers.columns),
            medians=medians,
            lows=numbers.min().to_numpy(dtype=float),
            highs=numbers.max().to_numpy(dtype=float),
            tables=np.array(tables, dtype=float),
        )

    def fill(
        self, name: str, numbers: dict[str, np.ndarray], salt: np.ndarray | None
    ) -> np.ndarray:
        """One column with its gaps filled. `salt` is a hash of each row, which sets its draw."""
        column = self.columns.index(name)
        values = numbers[name].copy()
        gaps = np.isnan(values)
        if self.method == "bootstrap" and salt is not None:
            draws = pd.util.hash_array(salt[gaps] + np.uint64(column)) % np.uint64(_DRAWS)
            values[gaps] = self.tables[column][draws]
        elif self.method == "regression":
            others = np.column_stack([numbers[other][gaps] for other in self.columns])
            centred = np.nan_to_num(np.clip(others, self.lows, self.highs) - self.medians)
            slopes = self.tables[column]
            fitted = self.medians[column] + slopes[column] + (centred * slopes).sum(axis=1)
            values[gaps] = np.clip(fitted, self.lows[column], self.highs[column])
        else:
            values[gaps] = self.medians[column]
        return values


def _regression(centred: np.ndarray, column: int) -> np.ndarray:
    """Least squares of one column on the others (Warnauts, 2.5); its slot holds the constant."""
    seen = ~np.isnan(centred[:, column])
    design = np.nan_to_num(centred[seen])
    design[:, column] = 1
    return np.linalg.lstsq(design, centred[seen, column], rcond=None)[0]
