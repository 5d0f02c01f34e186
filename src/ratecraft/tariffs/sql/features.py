"""The cleaning in SQL: from raw columns to each feature's number, or the code of its level."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ratecraft.cleaning.cleaner import MONTHS, Cleaner
from ratecraft.cleaning.transforms import bin_labels
from ratecraft.core.errors import RatecraftError
from ratecraft.reading.formats import from_frame
from ratecraft.reading.levels import BLANK_NUMBERS, MISSING, match_labels, parse_levels
from ratecraft.tariffs.sql import syntax

_DIGITS = re.compile(r"[0-9]+")
_ASCII_LOWER = {code: code + 32 for code in range(ord("A"), ord("Z") + 1)}


def _spellings(levels: Sequence[str]) -> list[str]:
    """What a database may make of these levels, once it has cast, trimmed and lowered them.

    SQLite lowers only ASCII letters, and a whole number may be cast from a float or a boolean.
    """
    found = {*BLANK_NUMBERS, "true", "false", "yes", "no", "0", "1"}
    for level in levels:
        found |= {level.lower(), *(own.translate(_ASCII_LOWER) for own in (level, level.upper()))}
        if re.fullmatch(r"-?\d+", level):
            found |= {f"{level}.0", str(int(level)), f"{int(level)}.0"}
        if re.fullmatch(r"-?\de-\d+", level):
            found.add(level.replace("e", ".0e"))
    return sorted(spelling for spelling in found if "\0" not in spelling)


class Features:
    def __init__(self, cleaner: Cleaner) -> None:
        self._cleaner, self._steps = cleaner, {step.name: step for step in cleaner.steps}
        self._codes = from_frame(
            pd.DataFrame(columns=[*cleaner.numeric, *cleaner.categorical, *cleaner.dates])
        )
        self._codes.settings = cleaner.read
        self._flags = {cleaner.made(f"{name}_missing"): name for name in cleaner.flagged}
        parts = ("year", "month", "month_sin", "month_cos")
        self._dates = {
            cleaner.made(f"{name}_{part}"): (name, part) for name in cleaner.dates for part in parts
        }
        self.raw, self.reads_dates = syntax.Layer("cell"), False

    def _plain(self, column: str) -> str:
        return f"LOWER(TRIM(COALESCE(CAST({syntax.column(column)} AS TEXT), '')))"

    def _key(self, column: str) -> str:
        return self.raw.add(self._plain(column))

    def _by_level(
        self,
        column: str,
        known: Sequence[str],
        results: Sequence[str],
        otherwise: str,
        *,
        coded: bool = True,
    ) -> str:
        """The reader itself says which level each spelling is."""
        blanks = self._codes.blanks(column) if coded else []
        spellings = _spellings([*known, *blanks, *self._cleaner.spellings.get(column, [])])
        levels = parse_levels(pd.Series(spellings), blanks=blanks)[0].astype(str).tolist()
        key, digits = self._plain(column), [n.lstrip("0") for n in known if _DIGITS.fullmatch(n)]
        if digits and len(set(digits)) == len(digits):
            # Whatever zeros lead a code, it gets one.
            numeric = f"{key} <> '' AND LTRIM({key}, '0123456789') = ''"
            key = syntax.case([(numeric, f"'0' || LTRIM({key}, '0')")], key)
            spellings = ["0" + n.lstrip("0") if _DIGITS.fullmatch(n) else n for n in spellings]
        found = {
            own: n for own, n in zip(spellings, match_labels(levels, known), strict=True) if n >= 0
        }
        return syntax.look_up(
            self.raw.add(key),
            ((syntax.text(own), results[n]) for own, n in found.items()),
            otherwise,
        )

    def _date_part(self, column: str, part: str) -> str:
        self.reads_dates = True
        written = self.raw.add(f"CAST({syntax.column(column)} AS TEXT)")
        real = f"SUBSTR({written}, 1, 4) BETWEEN '1800' AND '2199'"
        place = "1, 4" if part == "year" else "6, 2"
        value = syntax.case([(real, f"CAST(SUBSTR({written}, {place}) AS INTEGER)")], "NULL")
        if part in ("year", "month"):
            return value
        wave = (np.sin if part == "month_sin" else np.cos)(np.arange(12) * np.pi / 6).round(12)
        return syntax.look_up(f"({value})", enumerate(map(syntax.number, wave), 1), "NULL")

    def _with_gaps(self, feature: str) -> str:
        if feature in self._dates:
            return self._date_part(*self._dates[feature])
        value = f"CAST({syntax.column(feature)} AS DOUBLE PRECISION)"
        codes = pd.to_numeric(pd.Series(self._codes.blanks(feature), dtype=object), errors="coerce")
        for code in codes[np.isfinite(codes.astype(float))]:
            value = f"NULLIF({value}, {syntax.number(code)})"
        return self.raw.add(value)

    def _filled(self, feature: str) -> str:
        imputer = self._cleaner.imputer
        if imputer is None or feature not in imputer.columns:
            raise RatecraftError(
                f"SQL cannot fill in the coordinate '{feature}' from its level. Take it out of the "
                "model's `include`, and use an embedding."
            )
        median = syntax.number(imputer.medians[imputer.columns.index(feature)])
        return f"COALESCE({self._with_gaps(feature)}, {median})"

    def number(self, feature: str) -> str:
        if (step := self._steps.get(feature)) is None:
            return self._filled(feature)
        if step.values is None:
            return syntax.clipped(self._filled(step.source), step.low, step.high)
        numbers = pd.Series([*step.values.values(), step.usual_value]).clip(step.low, step.high)
        *own, usual = map(syntax.number, numbers)
        return self._by_level(step.source, list(step.values), own, usual)

    def level(self, feature: str, known: Sequence[str]) -> str:
        """The position of the row's level among those known, or -1."""

        def positions(labels: Sequence[str]) -> list[str]:
            return [str(position) for position in match_labels(labels, known)]

        step = self._steps.get(feature)
        if feature in self._flags:
            source, codes = self._flags[feature], self._cleaner.codes.get(self._flags[feature], [])
            no, yes, *own = positions(["no", "yes", *(f"code {code}" for code in codes)])
            gap = self._by_level(source, codes, own, yes, coded=False) if codes else yes
            return syntax.case([(f"({self._with_gaps(source)}) IS NULL", gap)], no)
        if feature in self._dates:
            *months, missing = positions([*MONTHS, MISSING])
            return syntax.look_up(f"({self._with_gaps(feature)})", enumerate(months, 1), missing)
        if step is None:
            return self._by_level(feature, known, [str(n) for n in range(len(known))], "-1")
        if step.groups is not None:
            groups = positions([f"group {group + 1}" for group in step.groups.values()])
            return self._by_level(step.source, list(step.groups), groups, "-1")
        if step.cuts is not None:
            bands = syntax.banded(f"({self.number(feature)})", step.cuts, closed=True)
            return syntax.look_up(f"({bands})", enumerate(positions(bin_labels(step.cuts))), "-1")
        return self._prefix(step.source, int(step.prefix or 0), step.width, known)

    def _prefix(self, column: str, length: int, width: int, known: Sequence[str]) -> str:
        key = f"REPLACE({self._key(column)}, '.0', '')" if width else self._key(column)
        if width:
            short = f"LENGTH({key}) < {width}"
            key = syntax.case(
                [(short, f"SUBSTR('{'0' * width}' || {key}, LENGTH({key}) + 1)")], key
            )
        heads = ((syntax.text(level.lower()), str(n)) for n, level in enumerate(known))
        found = syntax.look_up(f"SUBSTR({key}, 1, {length})", heads, "-1")
        return self._by_level(column, [MISSING], [str(match_labels([MISSING], known)[0])], found)
