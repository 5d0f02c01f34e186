"""What the steps hand to each other."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from ratecraft.cleaning.cleaner import Cleaner
    from ratecraft.core.storage import Stored
    from ratecraft.engine.whole_book import WholeBook
    from ratecraft.models.saved import SavedModel
    from ratecraft.portfolio.table import Portfolio

Thing = TypeVar("Thing", bound="Stored")
# Opens every row of the book that a sample is a part of.
OpenBook = Callable[["Prepared"], AbstractContextManager["WholeBook"]]
Tables = dict[str, pd.DataFrame]
# What a refit's links are filed under, beside the three splits.
EVERY_ROW = "all"
# The table of the held-out numbers that lie beyond the training range.
BEYOND = "beyond"
# The table of the claims behind the amounts.
SIZES = "sizes"
# The table of when each claim came and changed.
MOVEMENTS = "movements"
# The table of the file's columns.
FILE = "file"
# What the links of models that were fitted without the row's own fold are filed under.
FOLDS = "folds"
# With `split.folds`: the metrics and predictions of all rows, and the table of how they were dealt.
OUT_OF_FOLD, DEAL = "out_of_fold", "deal"
# With `data.sample`: the table of its size. And for any book, that of where each row lies in it.
SAMPLE, ORIGINS = "sample", "origins"


@dataclass(frozen=True)
class Sample:
    rows: int
    """Before cleaning, as are `book_rows`."""
    book_rows: int


@dataclass(frozen=True)
class Prepared:
    """The portfolio, cleaned and split."""

    portfolio: "Portfolio"
    cleaner: "Cleaner"
    tables: Tables = field(default_factory=dict)
    """The findings, and the account of the claims."""
    checksums: list[str] = field(default_factory=list)
    """Of the portfolio's file, and of its further files."""
    book_cleaner: "Cleaner | None" = None
    """For a refit beyond the sample: with the ranges, loadings and levels of the whole book."""

    @property
    def sample(self) -> Sample | None:
        """None without `data.sample`. A small book is its own sample."""
        table = self.tables.get(SAMPLE)
        return None if table is None else Sample(*map(int, table.iloc[0]))

    @property
    def is_partial(self) -> bool:
        """Whether the book has rows that the sample lacks."""
        return (sample := self.sample) is not None and sample.rows < sample.book_rows

    def for_refit(self) -> tuple["Cleaner", "Portfolio"]:
        """With each number's range, the loadings and each row's level taken from every row.

        The rows are those in memory.
        """
        from ratecraft.cleaning.levels import as_cleaned_by
        from ratecraft.cleaning.refitting import for_refit, unheld

        if BEYOND not in self.tables:  # An earlier release cleaned it, and refitted on it as it is.
            return self.cleaner, self.portfolio
        rows, sizes = unheld(self.portfolio, self.tables[BEYOND]), self.tables.get(SIZES)
        if self.book_cleaner is not None:
            return self.book_cleaner, as_cleaned_by(self.book_cleaner, rows, sizes)
        return for_refit(self.cleaner, rows, sizes, self.tables.get(MOVEMENTS))

    def fitted_rows(self, model: "SavedModel") -> "Portfolio":
        """The rows that this model learnt from, as it saw them."""
        return self.for_refit()[1] if model.refitted else self.portfolio.part("train")


@dataclass(frozen=True)
class Made(Generic[Thing]):
    """A graph, an embedding, a set of autoencoders or a final price, and its report's tables."""

    thing: Thing
    tables: Tables = field(default_factory=dict)


@dataclass(frozen=True)
class Fitted:
    model: "SavedModel"
    """Fitted with the test rows held out."""
    tables: Tables
    links: dict[str, np.ndarray]
    """That model's for each split, and the refit's under `EVERY_ROW`."""
    refit: "SavedModel | None" = None
    automatic: "SavedModel | None" = None
    """`model` before its edits, if it has any."""
