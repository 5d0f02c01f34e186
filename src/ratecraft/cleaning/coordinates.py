"""One position for each level, from coordinates that may be missing, swapped or in conflict."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratecraft.core.errors import RatecraftError
from ratecraft.core.storage import Array, Stored
from ratecraft.reading.levels import MISSING, match_levels, number_levels
from ratecraft.reading.raw import RawTable

EARTH_RADIUS_KM = 6371.0088


def unit_vectors(degrees: np.ndarray) -> np.ndarray:
    """Rows of (latitude, longitude) on the unit sphere, where nearest by chord is by haversine."""
    latitude, longitude = np.radians(degrees).T
    around = np.cos(latitude)
    return np.column_stack(
        [around * np.cos(longitude), around * np.sin(longitude), np.sin(latitude)]
    )


def kilometres(chord: np.ndarray) -> np.ndarray:
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chord / 2, 1))


@dataclass(frozen=True)
class CoordinateColumns:
    level: str
    latitude: str
    longitude: str

    def read(self, raw: RawTable) -> np.ndarray:
        """(rows, 2) in degrees, NaN where either is missing or both are zero."""
        degrees = np.column_stack([raw.numbers(self.latitude), raw.numbers(self.longitude)])
        degrees[np.isnan(degrees).any(axis=1) | (degrees == 0).all(axis=1)] = np.nan
        return degrees


class Places(Stored):
    """Where each level of a column lies."""

    columns: CoordinateColumns
    levels: list[str]
    degrees: Array
    centre: Array
    reach: float
    """Degrees from the centre within which a position is plausible."""

    @classmethod
    def fit(
        cls, raw: RawTable, columns: CoordinateColumns, levels: pd.Series, training: np.ndarray
    ) -> "Places":
        """Give each level the median position of its training rows."""
        if re.match("lon|lng", columns.latitude.lower()) and "lat" in columns.longitude.lower():
            raise RatecraftError(
                f"The coordinates of '{columns.level}' are given as [{columns.latitude}, "
                f"{columns.longitude}], which looks swapped. Give latitude first."
            )
        degrees = columns.read(raw)
        known = training & ~np.isnan(degrees[:, 0]) & (levels != MISSING).to_numpy()
        if not known.any():
            raise RatecraftError(
                f"{raw.name}: no training row has both '{columns.latitude}' and "
                f"'{columns.longitude}'. Fill them in, or remove the coordinates."
            )
        centre = np.median(degrees[known], axis=0)
        reach = 3 * float(np.quantile(np.abs(degrees[known] - centre).max(axis=1), 0.75))
        empty = cls(columns=columns, levels=[], degrees=degrees[:0], centre=centre, reach=reach)
        degrees = empty._mended(raw, degrees)
        codes, labels = number_levels(levels[known])
        medians = pd.DataFrame(degrees[known]).groupby(codes).median().to_numpy()
        return empty.model_copy(update={"levels": labels, "degrees": medians})

    def _swapped(self, degrees: np.ndarray) -> np.ndarray:
        away = np.abs(degrees - self.centre).max(axis=1)
        turned = np.abs(degrees[:, ::-1] - self.centre).max(axis=1)
        return (away > 3 * self.reach) & (turned <= self.reach)

    def _mended(self, raw: RawTable, degrees: np.ndarray) -> np.ndarray:
        degrees = np.where(self._swapped(degrees)[:, None], degrees[:, ::-1], degrees)
        for column, values, limit in zip(
            (self.columns.latitude, self.columns.longitude), degrees.T, (90, 360), strict=True
        ):
            raw.refuse(
                column,
                np.abs(values) > limit,
                f"lies beyond ±{limit} degrees. Give degrees, latitude first; the two columns "
                "may be swapped",
            )
        return degrees

    def locate(self, raw: RawTable, levels: pd.Series) -> np.ndarray:
        """Each row's position: its level's where that is known, else its own, else NaN."""
        found = match_levels(levels, self.levels)
        degrees = np.where((found >= 0)[:, None], self.degrees[found], np.nan)
        if not (raw.find(self.columns.latitude) and raw.find(self.columns.longitude)):
            return degrees
        given = self.columns.read(raw)
        own = self._mended(raw, given)
        degrees[found < 0] = own[found < 0]
        for rows, message in (
            (self._swapped(given), "Latitude and longitude were swapped; turned round."),
            (np.isnan(own[:, 0]) & (found >= 0), "No coordinates; given those of the level."),
            (np.isnan(degrees[:, 0]), "No coordinates here, nor elsewhere for this level."),
            (
                np.abs(own - degrees).max(axis=1) > 1e-3,
                "Coordinates conflict within the level; given its median position.",
            ),
        ):
            raw.findings.add_rows("changed", self.columns.level, message, levels.index[rows])
        return degrees
