"""Reading a file for a fitted model, as `predict` and `monitor` do."""

from collections.abc import Iterator
from pathlib import Path

from ratecraft.core.progress import progress, tell
from ratecraft.models.saved import SavedModel
from ratecraft.reading.formats import read_chunks
from ratecraft.reading.raw import RawTable
from ratecraft.reading.settings import ReadSettings


def chunks_to_score(source: Path, read: ReadSettings, model: SavedModel) -> Iterator[RawTable]:
    """The reader's findings are told at once, since a wrong encoding may stop the scoring."""
    told = 0
    for raw in progress(read_chunks(source, read, model.cleaner.code_page), "chunks"):
        for finding in raw.findings.items[told:]:
            warning = "Warning: " * (finding.action == "warning")
            column = f", column '{finding.column}'" * bool(finding.column)
            count = f" ({len(finding.rows):,} rows, not scored)" * bool(len(finding.rows))
            tell(f"{warning}{source.name}{column}: {finding.message}{count}")
        told = len(raw.findings.items)
        yield raw
