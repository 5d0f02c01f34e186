"""A GLM as a base rate and tables of relativities, for the report."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratecraft.cleaning.cleaner import Cleaner
from ratecraft.core.families import Family
from ratecraft.models.glm.terms import Glm, Term
from ratecraft.ratebook.book import natural
from ratecraft.ratebook.building import part_of, table_of
from ratecraft.ratebook.features import Features
from ratecraft.ratebook.listing import list_entries, list_part


@dataclass(frozen=True)
class Tariff:
    """Multiply `base` by one relativity of each factor; for the Gaussian family, add them."""

    base: float
    lower: float
    upper: float
    relativities: pd.DataFrame
    cells: pd.DataFrame
    """Those of the two-way and three-way tables."""


def compute_relativities(term: Term, cleaner: Cleaner, family: Family) -> pd.DataFrame:
    """A factor's rows. Bounds are 95% intervals against its base; `entry` is the row's code."""
    return list_entries(table_of(term, Features(cleaner), family), family)


def compute_tariff(glm: Glm, cleaner: Cleaner, family: Family) -> Tariff:
    part = part_of("", glm, Features(cleaner), family)
    base, lower, upper = natural(np.array([part.base, *part.bounds]), family).tolist()
    return Tariff(base, lower, upper, *list_part(part, family))
