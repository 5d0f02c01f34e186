"""What both commands need: the book, the workers, and the columns that a model reads."""

from contextlib import suppress
from pathlib import Path

from ratecraft.core.errors import RatecraftError
from ratecraft.core.workers import ClusterSettings
from ratecraft.models.saved import SavedModel
from ratecraft.project import paths
from ratecraft.project.params import load_params
from ratecraft.reading.parts.book import Book, is_book
from ratecraft.reading.settings import ReadSettings

# A parquet file below this size is scored sooner than workers would start.
_LARGE_BYTES = 2**26


def book_at(source: Path, scheduler: str | None) -> Book | None:
    """None for a file that is better read in chunks by this process."""
    if not is_book(source):
        if scheduler and source.exists():
            raise RatecraftError(
                f"Workers read only parquet, and {source} is not. Leave out --scheduler."
            )
        return None
    wanted = source.is_dir() or scheduler or source.stat().st_size > _LARGE_BYTES
    return Book.open(source) if wanted else None


def cluster_for(source: Path, scheduler: str | None) -> ClusterSettings:
    """A project's cluster may be there for tuning and share no disk, so a file stays off it."""
    own = ClusterSettings()
    with suppress(RatecraftError):
        own = load_params(paths.find_project(Path()) / paths.PARAMS).cluster
    address = scheduler or (own.scheduler if source.is_dir() else None)
    return own.model_copy(update={"scheduler": address})


def columns_to_price(model: SavedModel, read: ReadSettings) -> list[str | None]:
    cleaner, cover = model.cleaner, model.cleaner.cover
    names: list[str | None] = [
        *cleaner.numeric,
        *cleaner.categorical,
        *cleaner.text,
        *cleaner.dates,
    ]
    names += [cleaner.id, cleaner.exposure, cleaner.trials, cleaner.offset]
    names += [cover.start, cover.end, cover.cancelled, cover.item] if cover else []
    names += [n for own in cleaner.places for n in (own.columns.latitude, own.columns.longitude)]
    names += [own.column for own in (cleaner.current, cleaner.calendar, cleaner.future) if own]
    names += [peril.held for peril in cleaner.losses.perils] if cleaner.losses else []
    names += [model.pricing.current] if model.pricing else []
    return names + [entry.rpartition(":")[0] for entry in [*cleaner.read.missing, *read.missing]]
