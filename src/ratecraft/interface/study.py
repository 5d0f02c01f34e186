"""The result of `ratecraft.fit`."""

import copy
import html
import os
import shutil
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ratecraft.core.errors import RatecraftError, suggestion
from ratecraft.core.files import write_text
from ratecraft.core.progress import Bars, Listener, listening, silent
from ratecraft.interface.model import Model

if TYPE_CHECKING:
    import pandas as pd

    from ratecraft.interface.work import Explanations, Work


def _write_table(table: "pd.DataFrame", file: Path) -> None:
    import pyarrow as pa

    from ratecraft.reading.writing import write_parquet

    try:
        write_parquet(table, file)
    except pa.ArrowException as error:
        raise RatecraftError(
            f"A project keeps its tables as parquet, which cannot hold a column of {file.stem} "
            f"({'; '.join(map(str, error.args))}). Drop it or make it text, and call fit again."
        ) from error


class Study:
    """Models fitted and tested on one table. Get one from `fit`."""

    def __init__(self, work: "Work", listener: Listener) -> None:
        self._work, self._chain, self._listener = work, work.chain, listener
        self._page: str | None = None

    def __reduce__(self) -> "tuple[type[Study], tuple[Work, Listener]]":
        """The caller's function for progress stays behind, since it may not pickle."""
        return Study, (self._work, silent if self._listener is silent else Bars())

    @property
    def champion(self) -> str:
        """The name of the default model, chosen without the test rows."""
        return self._chain.champion()

    @property
    def metrics(self) -> "pd.DataFrame":
        """The figures of reports/metrics.json, by model and split.

        With `split.folds`, the split `out_of_fold` has those of all rows.
        """
        import pandas as pd

        from ratecraft.engine.champion import headline_metrics

        params = self._chain.params
        tables = {name: self._chain.calibrate(name).tables for name in params.models}
        metrics = {name: headline_metrics(params, own) for name, own in tables.items()}
        return pd.concat(metrics, names=["model"])

    @property
    def roles(self) -> "pd.Series":
        """What was made of each column, and why."""
        import pandas as pd

        return pd.Series(self._work.roles, name="role").rename_axis("column")

    @property
    def findings(self) -> "pd.DataFrame":
        """What reading and cleaning dropped, changed or doubted."""
        return self._chain.clean().tables["findings"].copy()

    @property
    def params(self) -> dict[str, Any]:
        """A copy of what the params.yaml of this study would hold."""
        return copy.deepcopy(self._work.content)

    def _named(self, name: str | None) -> str:
        names = self._chain.params.models
        if name is not None and name not in names:
            raise RatecraftError(f"This study has no model '{name}'. {suggestion(name, names)}")
        return name or self.champion

    def model(self, name: str | None = None) -> Model:
        """One of the fitted models. Default: the champion."""
        return Model(self._chain.calibrate(self._named(name)).thing, self._chain.clean)

    def _drawn(self, draw: "Callable[[], tuple[Explanations, str]]") -> str:
        from ratecraft.interface.apart import run_apart

        explanations, page = run_apart(draw, self._listener)
        for name, tables in explanations.items():
            self._chain.store.get(("explain", name), tables.copy)
        return page

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write the report as one HTML file. The first call also works out the explanations."""
        from ratecraft.interface.work import draw_page

        if Path(path).is_dir():
            raise RatecraftError(f"{path} is a folder. Name a file, such as report.html.")
        if self._page is None:
            self._page = self._drawn(partial(draw_page, self._chain))
        write_text(Path(path), self._page)
        return Path(path)

    def document(
        self,
        path: str | os.PathLike[str],
        model: str | None = None,
        *,
        text: Mapping[str, Any] | None = None,
    ) -> Path:
        """Write the document of one model as an HTML file to print. Default: the champion.

        `text` has keys of the section `document`, such as `purpose`, and overrules the study's own.
        """
        from ratecraft.core.validation import validated
        from ratecraft.interface.work import draw_document
        from ratecraft.report.document.dossier import require_html
        from ratecraft.report.settings import DocumentSettings

        require_html(Path(path))
        given = self._chain.params.document.model_dump() | dict(text or {})
        own = validated(DocumentSettings, given, "text")
        page = self._drawn(partial(draw_document, self._chain, self._named(model), own))
        write_text(Path(path), page)
        return Path(path)

    def to_project(self, folder: str | os.PathLike[str]) -> Path:
        """Make a project of the same data and parameters. `dvc repro` there gives these prices."""
        from ratecraft.project.creating import lay_down, leave_books_in_place, require_empty

        sources, data = self._chain.sources, self._chain.params.data
        read = zip([data.path, *data.further_files], self._chain.clean().checksums, strict=True)
        for name, then in read:
            file = None if sources.in_memory(name) else sources.path(name)
            if file is not None and not (file.exists() and sources.checksum(name) == then):
                raise RatecraftError(
                    f"{file} has changed or gone since this study was fitted, so a project would "
                    "give other prices. Restore it, or call fit again."
                )
        paths = {name: own for name, own in sources.given.items() if not sources.in_memory(name)}
        tables = {name: own for name, own in sources.given.items() if name not in paths}
        require_empty(Path(folder))
        with listening(self._listener):
            content = leave_books_in_place(Path(folder), self._work.content, paths)
            files = {name: partial(shutil.copyfile, own) for name, own in paths.items()}
            files |= {name: partial(_write_table, own) for name, own in tables.items()}
            lay_down(Path(folder), content, dict(files))
        return Path(folder)

    def _summary(self) -> "tuple[str, pd.DataFrame, list[str]]":
        data, findings = self._chain.params.data, self.findings
        rows, folds = len(self._chain.clean().portfolio), self._chain.params.split.folds
        basis = f"every row, in {folds} folds" if folds else "the test rows"
        headline = (
            f"A study of {data.target} ({data.family}) on {rows:,} rows. The default "
            f"price is {self.champion}. These figures are from {basis}; a lower deviance is better."
        )
        worries = [
            f"{item.column}: " * bool(item.column)
            + item.message
            + f" ({item.rows:,} rows)" * bool(item.rows)
            for item in findings[findings["action"].isin(["warning", "dropped"])].itertuples()
        ]
        return headline, self.metrics.xs("out_of_fold" if folds else "test", level="split"), worries

    def __repr__(self) -> str:
        headline, table, worries = self._summary()
        roles = [f"  {name}: {role}" for name, role in self._work.roles.items()]
        return "\n".join([headline, table.to_string(), *worries, "Roles of the columns:", *roles])

    def _repr_html_(self) -> str:
        headline, table, worries = self._summary()
        items = "".join(f"<li>{html.escape(worry)}</li>" for worry in worries)
        roles = self.roles.to_frame().to_html()
        return (
            f"<p>{html.escape(headline)}</p>{table.to_html()}"
            + f"<ul>{items}</ul>" * bool(items)
            + "<details open><summary>Roles of the columns</summary>"
            + f"{roles}</details>"
        )
