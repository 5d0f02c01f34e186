"""The tables that `init` looks at: all rows, or a sample of a book that would not fit."""

from dataclasses import dataclass, replace
from pathlib import Path

from ratecraft.books.buckets import scratch_folder
from ratecraft.books.sampling import Sampler, open_book, require_book
from ratecraft.core.progress import tell
from ratecraft.core.validation import validated
from ratecraft.core.workers import ClusterSettings, connect
from ratecraft.extracts.matching import number_ids
from ratecraft.portfolio.settings import DataSettings
from ratecraft.reading.parts.book import Book
from ratecraft.reading.raw import RawTable
from ratecraft.reading.settings import ReadSettings
from ratecraft.reading.sources import Sources
from ratecraft.starting.draft import section_of
from ratecraft.starting.request import Request, apply_settings
from ratecraft.starting.roles import guess_role

# The largest book that is held whole. It takes about 3 GB.
MOST_ROWS, MOST_CELLS = 5_000_000, 100_000_000
SAMPLE_ROWS, SAMPLE_CELLS = 500_000, 10_000_000
_SMALL_BYTES = 2**20


@dataclass(frozen=True)
class Tables:
    policies: RawTable
    claims: RawTable | None = None
    """Only those of a sample are read at once."""
    sample: int | None = None
    id: str | None = None
    """The column by which that was drawn."""


def _sample_size(book: Book) -> int | None:
    columns = len(book.schema)
    if book.rows <= MOST_ROWS and book.rows * columns <= MOST_CELLS:
        return None
    return min(SAMPLE_ROWS, max(SAMPLE_CELLS // columns // 50_000, 1) * 50_000, book.rows)


def _chosen(request: Request, path: str) -> dict[str, object]:
    return section_of(apply_settings({}, request.set), path)


def _cluster(request: Request) -> ClusterSettings:
    return validated(ClusterSettings, _chosen(request, "cluster"), "--set cluster")


def _wanted(book: Book, request: Request) -> list[str]:
    """A column that has no one type stops `init`, unless it is to be ignored."""
    ignored = book.headers([*request.ignore, *",".join(request.ignore).split(",")])
    return [name for name in book.schema.names if name in book.readable or name not in ignored]


def _with_ignored(raw: RawTable) -> RawTable:
    return replace(raw, frame=raw.frame.assign(**dict.fromkeys(raw.unread, 0.0)), unread=[])


def _id(book: Book, columns: list[str], request: Request) -> str | None:
    if named := _chosen(request, "data").get("id", request.id):
        return str(named)
    first = book.pieces(columns)[0].table(request.read)
    others = book.headers([request.target, request.exposure, request.weight, *request.ignore])
    ids = (name for name in columns if name not in others and guess_role(first, name).is_id)
    return next(ids, None)


def _claims(
    sampler: Sampler, source: Book | RawTable, raw: RawTable, keys: list[str], read: ReadSettings
) -> RawTable:
    """By the first of `keys`, the policies' id, or by another that finds more of them."""
    held = source.headers(keys) if isinstance(source, Book) else [*filter(source.find, keys)]
    if not held:
        return source.pieces(source.readable)[0].table(read) if isinstance(source, Book) else source
    found = {name: sampler.claims(source, name, read, None) for name in held}
    ids = raw.cells(keys[0])
    return found[max(held, key=lambda n: (number_ids(ids, found[n].cells(n))[1] >= 0).sum())]


def read_tables(
    source: Path, request: Request, sources: Sources, of_claims: ReadSettings
) -> Tables:
    name, asked = source.as_posix(), _chosen(request, "data")
    given = {"path": name, "target": "", "sample": asked.get("sample")}
    size = validated(DataSettings, given, "--set data").sample
    book = require_book(name, sources) if size else _open(name, sources)
    if book is not None and "sample" not in asked:
        size = _sample_size(book)
    if book is None or size is None:
        columns = _wanted(book, request) if book else None
        return Tables(_with_ignored(sources.table(name, request.read, columns)))
    if size < book.rows:
        tell(
            f"{book.name} has {book.rows:,} rows. Shapes are found on a sample of {size:,} "
            "(data.sample), and `refit` reads every row."
        )
    columns, cluster = _wanted(book, request), _cluster(request)
    key = _id(book, columns, request)
    with connect(cluster) as workers, scratch_folder(cluster) as scratch:
        sampler = Sampler.draw(book, size, key, columns, workers, scratch)
        raw, claims = _with_ignored(sampler.policies(columns, request.read, [])), None
        if request.claims_file and key:
            file = request.claims_file.as_posix()
            lines = open_book(file, sources) or sources.table(file, of_claims)
            named = _chosen(request, "data.claims_file").get("id", request.claim_id)
            claims = _claims(sampler, lines, raw, [key, *[str(named)] * bool(named)], of_claims)
    return Tables(raw, claims, size, key)


def _open(name: str, sources: Sources) -> Book | None:
    """A small file is left to the ordinary reader."""
    small = not sources.in_memory(name) and sources.path(name).is_file()
    small = small and sources.path(name).stat().st_size < _SMALL_BYTES
    return None if small else open_book(name, sources)
