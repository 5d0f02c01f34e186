"""Matching levels as `predict` does, with only the functions that every engine has.

A cell is first looked up as it is written. If that fails it is simplified, and looked up again.
Engines disagree on the lower case of most alphabets, so the letters that the levels hold are
replaced one by one. The reader of `predict` says which level each listed spelling is.
"""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ratecraft.exports.expressions import Cell, Match, Named, Node, Pick, call
from ratecraft.ratebook.lookups import Column, Levels, Prefix
from ratecraft.reading.levels import BLANK_NUMBERS, MISSING, loose_key, tidy

LIMIT = (
    "Matching of levels ignores letter case, extra spaces, leading zeros and zeros that end a "
    "fraction. Other odd spellings count as unseen, unless the training rows had them."
)
_SPACES = [*((space, " ") for space in "\t\n\r\u00a0\u3000"), ("\u200b", ""), ("\ufeff", "")]
_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?(e[-+]?[0-9]+)?")
_UNWRITABLE = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")
# SQLite's parser takes only so many calls within each other.
_NESTED = 12


def _replaced(text: Node, pairs: Sequence[tuple[str, str]], title: str) -> Node:
    for count, (old, new) in enumerate(pairs, 1):
        text = call("replace", text, old, new)
        if count % _NESTED == 0:
            text = Named(text, title, is_text=True)
    return text


def _tidied(text: Node, title: str, *, spaced: bool) -> Named:
    runs = [("  ", " ")] * 3 * spaced
    return Named(call("trim", _replaced(text, _SPACES + runs, title)), title, is_text=True)


def _without_end_zeros(text: Named) -> Named:
    shorter = call("if", call("is fraction", text), call("no trailing zeros", text), text)
    return Named(shorter, text.title, is_text=True)


def plain_text(column: str) -> Named:
    """A cell in lower case, without spaces around it or zeros that end its fraction."""
    text = Named(
        call("lower", call("trim", Cell(column, "text"))), column, is_text=True, costly=True
    )
    return replace(_without_end_zeros(text), costly=True)


def _letters(spellings: Iterable[str]) -> list[tuple[str, str]]:
    """Each letter that folds into those of the spellings, and what it folds to."""
    whole = " ".join(spellings)
    alphabet = set(whole + unicodedata.normalize("NFD", whole))
    forms = {form for letter in alphabet for form in (letter.upper(), letter.title())}
    forms |= {letter for letter in "ςßẞ" if letter.casefold() in whole}
    others = {form for form in forms if len(form) == 1 and not form.isascii()}
    # Some engines lower İ to i, and those set up for Turkish lower I to ı.
    return [
        (form, form.casefold()) for form in sorted(others | {"I", "İ"}) if form != form.casefold()
    ]


def _accents(spellings: Iterable[str]) -> list[tuple[str, str]]:
    """Each letter written with its accents apart, as macOS writes it, and the letter."""
    apart = {unicodedata.normalize("NFD", letter): letter for letter in set("".join(spellings))}
    return sorted((pair for pair in apart.items() if len(pair[0]) > 1), reverse=True)


def _as_typed(label: str) -> set[str]:
    """The text that engines make of this number, if its column is of floats."""
    number = float(label)
    if not abs(number) < 1e38 or (number.is_integer() and abs(number) < 1e7):
        return set()
    single = float(np.float32(number))
    forms = {repr(single), f"{single:.15g}"} if float(str(np.float32(number))) == number else set()
    if not 1e-3 <= abs(number) < 1e7:
        digits, power = np.format_float_scientific(number, trim="0").split("e")
        forms |= {f"{digits}e{power}", f"{digits}e{int(power)}"}
        forms |= {
            f"{digits.removesuffix('.0')}e{power}",
            np.format_float_positional(number, trim="-"),
        }
    return forms


def _head(key: Levels, prefix: Prefix) -> Named:
    name = key.column.name
    tidied = replace(_tidied(Cell(name, "text"), name, spaced=True), costly=True)
    text = code = _without_end_zeros(tidied)
    if prefix.width:
        padded = call("if", call("is digits", text), call("padded", text, prefix.width), text)
        code = Named(padded, name, is_text=True)
    blank = call("in", call("lower", text), *sorted(key.blanks))
    head = call("if", blank, MISSING, call("substring", code, 1, prefix.length))
    return Named(head, f"start of {name}", is_text=True, costly=True)


class Spellings:
    """The two searches for a key's level."""

    def __init__(self, key: Levels) -> None:
        name = key.column.name
        text: Node = Cell(name, "text")
        if key.prefix is not None:
            text, key = _head(key, key.prefix), Levels(Column(name), key.labels)
        find, written = key.finder(), ["", MISSING, *key.labels, *key.spellings]
        # Some engines compare text as if it had no spaces at its end.
        exact = {own: find(own) for own in written if own == own.strip()}
        digits = [label for label in key.labels if label.isascii() and label.isdigit()]
        zeros_matter = len({label.lstrip("0") for label in digits}) < len(digits)
        forms = {*BLANK_NUMBERS, *key.blanks, "true", "false", "yes", "no", "0", "1"}
        for own in written:
            folded = tidy(own).casefold()
            forms |= {folded, loose_key(own), " ".join(own.split()).casefold()}
        if zeros_matter:
            widths = range(max(map(len, digits)) + 3)
            forms |= {label.lstrip("0").zfill(width) for label in digits for width in widths}
        simple = {form: at for form in sorted(forms) if (at := find(form)) < len(key.labels)}
        numbers = [form for form in simple if _NUMBER.fullmatch(form)]
        simple = {typed: simple[n] for n in numbers for typed in sorted(_as_typed(n))} | simple

        self._exact, self._exact_positions = _search(text, exact, name)
        missed = call("missing", Pick(self._exact, self._exact_positions))
        odd = Named(call("if", missed, text, None), name, is_text=True)
        plain = _tidied(odd, name, spaced=any(" " in form for form in simple))
        if numbers:
            plain = _without_end_zeros(replace(plain, costly=True))
        if numbers and not zeros_matter:
            shorter = call("if", call("is digits", plain), call("no leading zeros", plain), plain)
            plain = Named(shorter, name, is_text=True)
        lowered = Named(call("lower", _replaced(plain, _letters(simple), name)), name, is_text=True)
        if accents := _accents(simple):
            lowered = Named(_replaced(lowered, accents, name), name, is_text=True)
        self._simple, self._simple_positions = _search(lowered, simple, f"simplified {name}")

    def pick(self, values: Sequence[float | None]) -> Node:
        """The value of the row's position."""
        exact = Pick(self._exact, [values[at] for at in self._exact_positions])
        simple = Pick(self._simple, [values[at] for at in self._simple_positions])
        return call("first", exact, simple, *([] if values[-1] is None else [values[-1]]))


def _search(text: Node, positions: dict[str, int], title: str) -> tuple[Match, list[int]]:
    kept = {own: at for own, at in positions.items() if not _UNWRITABLE.search(own)}
    # An engine may refuse an empty table, and no simplified cell has a capital.
    return Match(text, list(kept) or ["NONE"], title), list(kept.values()) or [-1]
