"""`ratecraft predict`: score a file in chunks, or a book in pieces."""

import shutil
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from ratecraft.commands.on_books.opening import book_at, cluster_for
from ratecraft.commands.on_books.predict import (
    MARKER,
    Pricing,
    is_folder,
    predict_book,
    require_replaceable,
    write_folder,
)
from ratecraft.commands.scoring import chunks_to_score
from ratecraft.core.errors import RatecraftError
from ratecraft.core.progress import tell
from ratecraft.core.workers import connect
from ratecraft.project.loading import load_named
from ratecraft.project.programs import run_in
from ratecraft.reading.settings import ReadSettings
from ratecraft.reading.writing import write_chunks


def _git_would_add(file: Path) -> bool:
    listed = ["git", "ls-files", "--cached", "--others", "--exclude-standard", "--", file.name]
    found = shutil.which("git") and run_in(file.parent, *listed, required=False)
    return any(not name.endswith(MARKER) for name in (found or "").splitlines())


def predict_file(
    source: Path,
    out: Path,
    name: str | None,
    read: ReadSettings,
    *,
    explain: bool,
    reasons: int | None = None,
    scheduler: str | None = None,
) -> None:
    if out.resolve() == source.resolve():
        raise RatecraftError(f"--out would overwrite {source}, the file to score. Name another.")
    if out.resolve().is_relative_to(source.resolve()):
        raise RatecraftError(f"--out lies in {source}, so it would become a part. Name another.")
    if is_folder(out):
        if source.resolve().is_relative_to(out.resolve()):
            raise RatecraftError(f"--out would replace the folder of {source}. Name another.")
        require_replaceable(out)
    model = load_named(name)
    tally: Counter[str] = Counter()

    def chunks() -> Iterator[pd.DataFrame]:
        for raw in chunks_to_score(source, read, model):
            yield model.score(raw, explain=explain, reasons=reasons, tally=tally)

    if book := book_at(source, scheduler):
        with connect(cluster_for(source, scheduler)) as workers:
            rows = predict_book(book, out, Pricing(model, read, explain, reasons), workers, tally)
    else:
        rows = (write_folder if is_folder(out) else write_chunks)(chunks(), out)
    for note, count_of_rows in tally.items():
        tell(f"{count_of_rows:,} of {rows:,} rows: {note}.")
    if _git_would_add(out):
        tell(f"Warning: git does not ignore {out}, which may hold ids. Add it to .gitignore.")
    print(f"Wrote {rows:,} predictions of {model.name} to {out}.")
