"""Stata and SPSS files, whose columns are numbers with labels, codes for gaps and formats."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ratecraft.reading.files import binary, layout
from ratecraft.reading.files.encodings import guess_encoding, named_encoding
from ratecraft.reading.findings import Findings
from ratecraft.reading.settings import ReadSettings

_STATA_STEPS = {"d": "D", "c": "ms", "C": "ms", "m": "M", "q": "3M", "h": "6M"}
_SPSS_DATE = re.compile(r"[AEJS]?DATE|MOYR|QYR|WKYR|YMDHMS")
_SPSS_DURATION = re.compile(r"[DM]?TIME")


@dataclass(frozen=True)
class Labelled:
    frames: Iterator[pd.DataFrame]
    labels: dict[str, dict[Any, str]]
    """For each column that has them, the label of each value."""
    encoding: str | None


def is_labelled(path: Path, magic: bytes) -> bool:
    return magic.startswith((b"<stata_d", b"$FL2", b"$FL3")) or path.suffix.lower() == ".dta"


def read_labelled(
    path: Path, magic: bytes, settings: ReadSettings, findings: Findings, usual_encoding: str | None
) -> Labelled:
    """Stata's `.a` to `.z`, and the codes that an SPSS file declares missing, come as gaps."""
    import pyreadstat

    spss = magic.startswith(b"$FL")
    reader: Any = pyreadstat.read_sav if spss else pyreadstat.read_dta
    read = partial(reader, str(path), disable_datetime_conversion=True)
    encoding = named_encoding(settings.encoding) if settings.encoding else None
    with path.open("rb") as stream:
        start = stream.read(40)
        stream.seek(max(path.stat().st_size - 40, 0))
        # The labels come last, and ReadStat does not miss them.
        if start.startswith(b"<stata_dta>") and b"</stata_dta>" not in stream.read():
            raise EOFError("its end is missing")
    # Stata names no encoding, and has written UTF-8 only since its format 118.
    unmarked = not spss and not re.search(rb"<release>(11[89]|12)", start)
    if unmarked or (spss and encoding):
        # Latin-1 keeps every byte, for Python to decode.
        read = partial(read, encoding="ISO-8859-1")
        encoding = encoding or _guess(read, findings, usual_encoding)
    else:
        encoding = None

    def text(value: Any) -> Any:
        recode = encoding and isinstance(value, str)
        return value.encode("latin-1").decode(encoding) if recode else value

    about = read(metadataonly=True, user_missing=spss)[1]
    layout.require_few_columns(len(about.column_names), path)
    for name, ranges in about.missing_ranges.items():
        codes = (" to ".join(dict.fromkeys(map(_code, each.values()))) for each in ranges)
        findings.add("note", text(name), f"The file marks {text(', '.join(codes))} as missing.")

    def frames() -> Iterator[pd.DataFrame]:
        for start in count(0, binary.CHUNK_ROWS):
            frame = read(row_offset=start, row_limit=binary.CHUNK_ROWS)[0]
            for name, cells in frame.items():
                stored, shown = (
                    about.readstat_variable_types[name],
                    about.original_variable_types[name],
                )
                if stored == "string":
                    frame[name] = cells.map({c: text(c) for c in cells.dropna().unique()}).astype(
                        "str"
                    )
                else:
                    numbers = cells.astype("float32" if stored == "float" else float)
                    frame[name] = (_spss_times if spss else _stata_times)(numbers, shown or "")
            yield frame.rename(columns=text)
            if len(frame) < binary.CHUNK_ROWS:
                return

    labels = {
        text(name): {text(value): text(label) for value, label in own.items() if label.strip()}
        for name, own in about.variable_value_labels.items()
    }
    return Labelled(frames(), labels, encoding)


def _code(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:.15g}"


def _guess(read: Callable[..., Any], findings: Findings, usual: str | None) -> str:
    frame, about = read(row_limit=binary.CHUNK_ROWS)
    texts = [
        *frame.columns,
        *(label for own in about.value_labels.values() for label in own.values()),
    ]
    for name, stored in about.readstat_variable_types.items():
        texts += frame[name].dropna().unique().tolist() if stored == "string" else []
    cells = [text.encode("latin-1") for text in dict.fromkeys(texts) if not text.isascii()]
    try:
        b"\n".join(cells).decode("utf-8")
    except UnicodeError:
        return guess_encoding(cells, findings, usual)
    return "utf-8" if cells else usual or "cp1252"


def _after(start: str, steps: pd.Series, unit: str) -> pd.Series:
    moments = np.datetime64(start) + np.floor(steps.to_numpy(float)).astype(f"timedelta64[{unit}]")
    return pd.Series(moments.astype("datetime64[s]"), steps.index)


def _stata_times(numbers: pd.Series, shown: str) -> pd.Series:
    """Stata counts days, months and so on from 1960. Only the display format says which."""
    found = re.match(r"%-?(?:t([dcCmqhw])|d)", shown)
    if not found:
        return numbers
    if found[1] == "w":
        # Each of its years has 52 weeks, of which the last is the longer.
        return _after("1960", numbers // 52, "Y") + pd.to_timedelta(numbers % 52 * 7, "D")
    return _after("1960", numbers, _STATA_STEPS[found[1] or "d"])


def _spss_times(numbers: pd.Series, shown: str) -> pd.Series:
    """SPSS counts seconds from the start of the Gregorian calendar."""
    if _SPSS_DATE.match(shown):
        return _after("1582-10-14", numbers, "s")
    return pd.to_timedelta(numbers, "s") if _SPSS_DURATION.match(shown) else numbers
