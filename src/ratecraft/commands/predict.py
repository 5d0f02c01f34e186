"""`ratecraft predict`: score a file in chunks."""

import shutil
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from ratecraft.core.errors import RatecraftError
from ratecraft.core.progress import progress, tell
from ratecraft.project.api import load_saved
from ratecraft.project.programs import run_in
from ratecraft.reading.findings import Finding
from ratecraft.reading.formats import read_chunks
from ratecraft.reading.settings import ReadSettings
from ratecraft.reading.writing import write_chunks


def _git_would_add(file: Path) -> bool:
    listed = ["git", "ls-files", "--cached", "--others", "--exclude-standard", "--", file.name]
    return bool(shutil.which("git") and run_in(file.parent, *listed, required=False))


def predict_file(
    source: Path, out: Path, name: str | None, read: ReadSettings, *, explain: bool
) -> None:
    if out.resolve() == source.resolve():
        raise RatecraftError(f"--out would overwrite {source}, the file to score. Name another.")
    # A model's name holds no slash, so a path is never mistaken for one.
    is_path = name is not None and Path(name).name != name
    model = load_saved(Path(str(name)), None) if is_path else load_saved(Path(), name)
    tally: Counter[str] = Counter()
    reading: list[Finding] = []

    def chunks() -> Iterator[pd.DataFrame]:
        for raw in progress(read_chunks(source, read), "chunks"):
            reading[:] = raw.findings.items
            yield model.score(raw, explain=explain, tally=tally)

    rows = write_chunks(chunks(), out)
    for finding in reading:
        count = f" ({len(finding.rows):,} rows, not scored)" if len(finding.rows) else ""
        tell(f"{source.name}: {finding.message}{count}")
    for note, count_of_rows in tally.items():
        tell(f"{count_of_rows:,} of {rows:,} rows: {note}.")
    if _git_would_add(out):
        tell(f"Warning: git does not ignore {out}, which may hold ids. Add it to .gitignore.")
    print(f"Wrote {rows:,} predictions of {model.name} to {out}.")
