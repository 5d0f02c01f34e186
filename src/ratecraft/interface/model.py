"""A fitted model, for pricing rows from Python."""

import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ratecraft.core.errors import RatecraftError
from ratecraft.project.loading import load_saved

if TYPE_CHECKING:
    import pandas as pd

    from ratecraft.interface.quotes import Quotes
    from ratecraft.models.saved import SavedModel


class Model:
    """A fitted model that prices raw rows. Get one from `load_model`."""

    def __init__(self, saved: "SavedModel") -> None:
        self._saved = saved

    @property
    def name(self) -> str:
        return self._saved.name

    @cached_property
    def _quotes(self) -> "Quotes":
        from ratecraft.interface.quotes import Quotes

        return Quotes(self._saved)

    def quote(self, risk: Mapping[str, Any]) -> dict[str, Any]:
        """What `predict` gives for one risk, as a dictionary from column names to values.

        A model that is made of tables answers in microseconds, without pandas. Any other gives
        its own price too, but takes as long as `predict`.
        """
        return self._quotes.price(risk)

    def predict(self, table: "pd.DataFrame", *, explain: bool = False) -> "pd.DataFrame":
        """The columns that `ratecraft predict` writes, on the index of `table`."""
        import pandas as pd

        from ratecraft.reading.formats import from_frame

        if not isinstance(table, pd.DataFrame) or len(table) == 0:
            raise RatecraftError("predict needs a pandas DataFrame with at least one row.")
        return self._saved.score(from_frame(table), explain=explain).set_axis(table.index)


def load_model(path: str | os.PathLike[str] = ".", name: str | None = None) -> Model:
    """Load a model from a project, or from a copy of its folder under data/models.

    In a project, `name` defaults to the champion, which the report names.
    """
    return Model(load_saved(Path(path), name))
