"""The chain of a project, whose results are folders that DVC keeps.

A stage makes its own result, and finds all others where earlier stages left them. With
`split.folds` it makes that result for each fold too. So folds need no stages of their own, and are
made again exactly when the result itself is.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import pyarrow as pa

from ratecraft.core.errors import RatecraftError
from ratecraft.core.files import write_text
from ratecraft.engine.chain import Chain
from ratecraft.engine.needs import Key
from ratecraft.engine.values import EVERY_ROW, FOLDS, ORIGINS, Fitted, Made, Prepared, Tables
from ratecraft.parameters.schema import Params
from ratecraft.portfolio.splits import SPLITS
from ratecraft.portfolio.table import ROW, Portfolio
from ratecraft.project import paths
from ratecraft.project.params import load_params
from ratecraft.project.routes import inputs_of
from ratecraft.reading.sources import Sources
from ratecraft.reading.writing import read_parquet, read_tables, write_parquet, write_tables

if TYPE_CHECKING:
    from ratecraft.models.saved import SavedModel

_TABLE, _CHECKSUMS, _BOOK_CLEANER = "table.parquet", "source.sha256", "book_cleaner"


def read_artifact(path: Path) -> pd.DataFrame:
    try:
        table = read_parquet(path)
    except (FileNotFoundError, pa.ArrowInvalid) as error:
        raise RatecraftError(f"{path} is missing or damaged. Run `dvc repro`.") from error
    # Arrow would otherwise keep its copy of the table for later use.
    pa.default_memory_pool().release_unused()
    return table


def write_prepared(prepared: Prepared, folder: Path) -> None:
    write_parquet(prepared.portfolio.table, folder / _TABLE)
    write_tables(prepared.tables, folder)
    write_text(folder / _CHECKSUMS, ", ".join(prepared.checksums))
    prepared.cleaner.save(folder / "cleaner")
    if prepared.book_cleaner is not None:
        prepared.book_cleaner.save(folder / _BOOK_CLEANER)


def read_checksums(project: Path = Path()) -> list[str]:
    return (project / paths.CLEAN / _CHECKSUMS).read_text().split(", ")


def read_prepared(project: Path = Path(), fold: int = 0) -> Prepared:
    from ratecraft.cleaning.cleaner import Cleaner

    folder = project / paths.CLEAN / paths.of_fold(fold)
    cleaner, table = Cleaner.load(folder / "cleaner"), read_artifact(folder / _TABLE)
    table.index = pd.Index(table[ROW].to_numpy() - 1)
    # These have a line for each row, and the last two are for people to look rows up in.
    large = (_TABLE, "finding_rows.parquet", f"{ORIGINS}.parquet")
    files = [file for file in sorted(folder.glob("*.parquet")) if file.name not in large]
    tables = {file.stem: read_artifact(file) for file in files}
    portfolio = Portfolio(table, cleaner.columns, cleaner.family)
    whole = Cleaner.load(folder / _BOOK_CLEANER) if (folder / _BOOK_CLEANER).is_dir() else None
    return Prepared(portfolio, cleaner, tables, read_checksums(project), whole)


def load_portfolio(project: Path = Path()) -> Portfolio:
    """The cleaned table. Its index counts the file's data rows from 0."""
    return read_prepared(project).portfolio


def write_made(made: Made[Any], folder: Path, place: str = "model") -> None:
    made.thing.save(folder / place)
    write_tables(made.tables, folder)


def write_fitted(fitted: Fitted, folder: Path) -> None:
    fitted.model.save(folder / "model")
    write_tables(fitted.tables, folder / "tables")
    write_tables(
        {split: pd.DataFrame({"link": own}) for split, own in fitted.links.items()}, folder
    )
    if fitted.refit is not None:
        fitted.refit.save(folder / "refit")
    if fitted.automatic is not None:
        fitted.automatic.save(folder / "automatic")


def read_automatic(project: Path, name: str) -> "SavedModel":
    """A model as it was fitted, before any edits. Only the editor needs it."""
    from ratecraft.models.saved import SavedModel

    folder = project / paths.FITS / name
    return SavedModel.load(folder / ("automatic" if (folder / "automatic").is_dir() else "model"))


def _read_fitted(folder: Path) -> Fitted:
    from ratecraft.models.saved import SavedModel

    refit = SavedModel.load(folder / "refit") if (folder / "refit").is_dir() else None
    folded = (folder / f"{FOLDS}.parquet").is_file()
    links = {
        split: read_artifact(folder / f"{split}.parquet")["link"].to_numpy()
        for split in (*SPLITS, *[EVERY_ROW] * (refit is not None), *[FOLDS] * folded)
    }
    return Fitted(SavedModel.load(folder / "model"), read_tables(folder / "tables"), links, refit)


@dataclass(frozen=True)
class Folders:
    project: Path
    params: Params
    making: Collection[Key]
    inputs: Path
    """Under which the folders `embeddings` and `autoencoders` lie."""
    fold: int = 0

    def get(self, key: Key, make: Callable[[], Any]) -> Any:
        read = getattr(self, f"_read_{key[0]}", None)
        return make() if read is None or key in self.making else read(key[1])

    def _folder(self, place: Path) -> Path:
        return self.project / place / paths.of_fold(self.fold)

    def _read_fold(self, number: str) -> "Folders":
        return replace(self, fold=int(number))

    def _read_clean(self, _: str) -> Prepared:
        return read_prepared(self.project, self.fold)

    def _read_graph(self, name: str) -> Made[Any]:
        from ratecraft.graphs.structure import LevelGraph

        folder = self._folder(paths.GRAPHS / name)
        return Made(LevelGraph.load(folder / "graph"), read_tables(folder))

    def _read_embed(self, name: str) -> Made[Any]:
        from ratecraft.graphs.embedding import LevelEmbedding

        return self._routed(LevelEmbedding, paths.EMBEDDINGS.name, name)

    def _read_pretrain(self, name: str) -> Made[Any]:
        from ratecraft.networks.shape import Pretrained

        return self._routed(Pretrained, paths.AUTOENCODERS.name, name)

    def _routed(self, kind: Any, section: str, name: str) -> Made[Any]:
        folder = self._folder(self.inputs / section / name)
        return Made(kind.load(folder / "model"), read_tables(folder))

    def _read_fit(self, name: str) -> Fitted:
        return _read_fitted(self._folder(paths.fit_of(name, self.params.models[name].kind)))

    def _read_calibrate(self, name: str) -> Made[Any]:
        from ratecraft.models.saved import SavedModel

        model = SavedModel.load(self.project / paths.MODELS / name)
        return Made(model, read_tables(self.project / paths.CALIBRATION / name))

    def _read_explain(self, name: str) -> Tables:
        return read_tables(self.project / paths.EXPLANATIONS / name)


def with_folds(chain: Chain, folder: Path) -> Iterator[tuple[Chain, Path]]:
    """The chain and that of each fold, and where in a stage's folder their results go."""
    return ((own, folder / paths.of_fold(own.fold)) for own in (chain, *chain.folds()))


def open_chain(*making: Key, project: Path = Path()) -> Chain:
    """The project's chain, which makes these results anew and reads every other."""
    params = load_params(project / paths.PARAMS)
    inputs = inputs_of(params, *making[0], project) if len(making) == 1 else paths.DATA
    sources = Sources(project, as_before=params.format < 3, memo=project / paths.CHECKSUMS)
    return Chain(params, sources, Folders(project, params, making, inputs))
