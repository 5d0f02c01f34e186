"""Which files of a folder are parts of its table. Stamps ask too, so this imports little."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote

from ratecraft.core.errors import RatecraftError

_NULLS = {"__HIVE_DEFAULT_PARTITION__", "__NULL__", "_NULL_", "NULL", ""}
_PARQUET = {".parquet", ".parq", ".pq", ".pqt"}
_NO_DATA = re.compile(
    r".*(\.(crc|tmp|temp|partial|inprogress|_copying_)|\$folder\$|~)|thumbs\.db",
    re.IGNORECASE,
)
_VERSIONED = {
    "_delta_log": "Delta Lake",
    ".hoodie": "Hudi",
    "metadata/*.metadata.json": "Iceberg",
}


@dataclass(frozen=True)
class Listing:
    parts: list[str] = field(default_factory=list)
    """Paths within the folder, in order."""
    others: list[str] = field(default_factory=list)
    """Files that are neither parquet nor a writer's markers."""
    unfinished: list[str] = field(default_factory=list)
    """Folders in which a writer keeps what it has not yet committed."""


def is_parquet(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(4) == b"PAR1" or path.suffix.lower() in _PARQUET


def _is_part(path: Path) -> bool:
    """Hive and Athena number their parts and give no extension. A damaged one is still a part."""
    return (not path.suffix and any(map(str.isdigit, path.name))) or is_parquet(path)


def _is_manifest(path: Path) -> bool:
    return "manifest" in path.name.lower() and not is_parquet(path)


def _hidden(name: str) -> bool:
    return name.startswith(("_", ".")) and name not in _NULLS


def _numbered(name: str) -> list[tuple[str, int, str]]:
    """So that data_2 comes before data_10."""
    runs = re.findall(r"[0-9]+|[^0-9]", name)
    return [("0", int(run), run) if run[0] in "0123456789" else (run, 0, run) for run in runs]


def _fail(error: OSError) -> None:
    raise error


def _require_unversioned(folder: Path) -> None:
    for pattern, kind in _VERSIONED.items():
        if any(folder.glob(pattern)):
            raise RatecraftError(
                f"{folder} is a table of {kind}, whose files also hold rows that were deleted or "
                "replaced. Export its current rows as plain parquet, and give that folder."
            )


def _require_once(folder: Path, link: Path) -> None:
    """A link such as `latest` leads to rows that are also read under their own name."""
    root, target = folder.resolve(), link.resolve()
    if target.is_relative_to(root) and not any(
        _hidden(name) and "=" not in name for name in target.relative_to(root).parts
    ):
        raise RatecraftError(
            f"{link} is a link to {target}, so those rows would be read twice. Remove the link, "
            "or give a folder that does not hold it."
        )


def list_folder(folder: Path) -> Listing:
    # One partition of such a table has its log further up, as has Iceberg's folder `data`.
    table = folder.resolve()
    while "=" in table.name or table.name == "data":
        _require_unversioned(table := table.parent)
    found = Listing()
    for top, folders, files in os.walk(folder, onerror=_fail, followlinks=True):
        _require_unversioned(Path(top))
        within = Path(top).relative_to(folder)
        if "_temporary" in folders and any(Path(top, "_temporary").rglob("part-*")):
            found.unfinished.append((within / "_temporary").as_posix())
        folders[:] = [name for name in folders if "=" in name or not _hidden(name)]
        for name in files:
            if not (_hidden(name) or _NO_DATA.fullmatch(name) or _is_manifest(Path(top, name))):
                kind_of_file = found.parts if _is_part(Path(top, name)) else found.others
                kind_of_file.append((within / name).as_posix())
        for name in folders:
            if (own := Path(top, name)).is_symlink():
                _require_once(folder, own)
    for name in found.parts:
        if (own := folder / name).is_symlink():
            _require_once(folder, own)
    for names in (found.parts, found.others, found.unfinished):
        names.sort(key=_numbered)
    return found


def keys_of(part: str) -> dict[str, str | None]:
    """The cells that folders such as `year=2024` give to every row below them."""
    pairs = (name.partition("=") for name in part.split("/")[:-1])
    return {
        unquote(key): None if value in _NULLS else unquote(value)
        for key, sign, value in pairs
        if key and sign
    }
