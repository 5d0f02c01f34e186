"""Reading a file for a fitted model, as `predict` and `monitor` do."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from ratecraft.cleaning.cleaner import Cleaner
from ratecraft.core.progress import progress, tell
from ratecraft.models.saved import SavedModel
from ratecraft.reading.findings import Finding
from ratecraft.reading.formats import read_chunks
from ratecraft.reading.raw import RawTable
from ratecraft.reading.settings import ReadSettings


def _columns_found(raw: RawTable, cleaner: Cleaner) -> int:
    names = [*cleaner.numeric, *cleaner.categorical, *cleaner.text, *cleaner.dates]
    return sum(bool(name and raw.find(name)) for name in [*names, cleaner.id, cleaner.exposure])


def _chunks(source: Path, read: ReadSettings, cleaner: Cleaner) -> Iterator[RawTable]:
    """A model may know the columns of a header of two rows by one of those rows alone."""
    chunks = read_chunks(source, read, cleaner.code_page)
    first = next(chunks)
    if row := first.findings.plainer.get("header_row"):
        others = read_chunks(source, read.model_copy(update={"header_row": row}), cleaner.code_page)
        other = next(others)
        if _columns_found(other, cleaner) > _columns_found(first, cleaner):
            first, chunks = other, others
    yield from chain([first], chunks)


def tell_findings(findings: list[Finding], source: Path) -> None:
    for finding in findings:
        warning = "Warning: " * (finding.action == "warning")
        column = f", column '{finding.column}'" * bool(finding.column)
        count = f" ({len(finding.rows):,} rows, not scored)" * bool(len(finding.rows))
        tell(f"{warning}{source.name}{column}: {finding.message}{count}")


def chunks_to_score(source: Path, read: ReadSettings, model: SavedModel) -> Iterator[RawTable]:
    """The reader's findings are told at once, since a wrong encoding may stop the scoring."""
    told = 0
    for raw in progress(_chunks(source, read, model.cleaner), "chunks"):
        tell_findings(raw.findings.items[told:], source)
        told = len(raw.findings.items)
        yield raw
        # What came up as the columns were read, such as amounts in two currencies.
        tell_findings(raw.findings.items[told:], source)
        told = len(raw.findings.items)
