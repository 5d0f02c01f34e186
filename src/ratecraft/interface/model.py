"""A fitted model, for pricing rows from Python."""

import os
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ratecraft.core.errors import RatecraftError
from ratecraft.core.files import atomic_folder
from ratecraft.project.loading import is_model_folder, load_saved
from ratecraft.project.paths import find_project

if TYPE_CHECKING:
    import pandas as pd

    from ratecraft.engine.values import Prepared
    from ratecraft.interface.quotes import Quotes
    from ratecraft.models.saved import SavedModel


class Model:
    """A fitted model that prices raw rows. Get one from `load_model`, or from a `Study`."""

    def __init__(
        self, saved: "SavedModel", prepared: "Callable[[], Prepared] | None" = None
    ) -> None:
        self._saved, self._prepared = saved, prepared

    def __reduce__(self) -> "tuple[type[Model], tuple[SavedModel]]":
        """A pickle is made to be passed on, so it must not hold the policies of its study."""
        return Model, (self._saved,)

    def __deepcopy__(self, memo: object) -> "Model":
        """Nothing changes a model, so its copies may share their parts."""
        return Model(self._saved, self._prepared)

    def __repr__(self) -> str:
        saved = self._saved
        return (
            f"<ratecraft.Model {saved.name!r}: {saved.predictor.kind}, {saved.cleaner.family.name}>"
        )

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

    def predict(self, table: Any, *, explain: bool = False) -> "pd.DataFrame":
        """The columns that `ratecraft predict` writes, for a pandas, Polars or Arrow table.

        The result is a pandas DataFrame, on the index of `table` if that has one.
        """
        import pandas as pd

        from ratecraft.reading.formats import from_frame

        raw = from_frame(table)
        if len(raw.frame) == 0:
            raise RatecraftError("predict needs a table with at least one row.")
        scored = self._saved.score(raw, explain=explain)
        return scored.set_axis(table.index) if isinstance(table, pd.DataFrame) else scored

    def tables(self) -> "dict[str, pd.DataFrame]":
        """The rating tables that `ratecraft export` writes, by factor, and the base under `(base)`.

        A model that is not made of tables, such as a blend, gives a tariff that imitates it.
        """
        from ratecraft.exports.tables import tariff_table
        from ratecraft.ratebook.building import build_book
        from ratecraft.ratebook.distillation import is_tables, tabulate

        saved, rows = self._saved, None
        if not is_tables(saved):
            if self._prepared is None:
                raise RatecraftError(
                    f"{saved.name} is not made of tables, and imitating it takes the rows that it "
                    "was fitted on. Load it from its project or take it from its study. A copy of "
                    "its folder, or a pickle, holds no rows."
                )
            rows = self._prepared().fitted_rows(saved)
        table = tariff_table(build_book(saved, tabulate(saved, rows).in_steps()))
        return {
            str(factor): own.drop(columns="factor").dropna(axis=1, how="all").reset_index(drop=True)
            for factor, own in table.groupby("factor", sort=False)
        }

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a folder that `load_model` and `ratecraft predict --model` read."""
        from ratecraft.core.storage import ARRAYS, STRUCTURE

        folder = Path(path).resolve()
        ours = folder.is_dir() and {file.name for file in folder.iterdir()} <= {ARRAYS, STRUCTURE}
        if folder.exists() and not ours:
            raise RatecraftError(f"{path} exists and is not a model's folder. Name a new folder.")
        with atomic_folder(folder) as draft:
            self._saved.save(draft)


def _prepared_in(project: Path) -> "Prepared":
    from ratecraft.project.store import read_prepared

    return read_prepared(find_project(project))


def load_model(path: str | os.PathLike[str] = ".", name: str | None = None) -> Model:
    """Load a model from a project, or from a copy of its folder under data/models.

    In a project, `name` defaults to the champion, which the report names.
    """
    folder = Path(path).resolve()
    prepared = None if is_model_folder(folder) else partial(_prepared_in, folder)
    return Model(load_saved(Path(path), name), prepared)
