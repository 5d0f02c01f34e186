"""The encoding of text that is not UTF-8. Excel saves a CSV in the local code page, unmarked."""

import codecs
import re
import unicodedata
from collections.abc import Iterable, Sequence
from itertools import chain, pairwise

from ratecraft.core.errors import RatecraftError
from ratecraft.reading.findings import Findings

WESTERN = "cp1252"

# The detector gives the web's names. Windows writes a superset of some, with rarer characters.
_SUPERSETS = {
    "gbk": ["gb18030"],
    "big5": ["cp950", "big5hkscs"],
    "shift_jis": ["cp932"],
    "euc-jp": ["euc_jp", "euc_jis_2004"],
    "euc-kr": ["cp949"],
    "windows-874": ["cp874"],
}
# Excel's "CSV (MS-DOS)" and "CSV (Macintosh)", which the detector does not know.
_OLD_WESTERN = ("cp850", "mac-roman")
# Each language's letters beyond ASCII, under the code page that it is saved in.
_ALPHABETS = {
    WESTERN: "àâæçéèêëîïôœùûüÿ äöüßé áéíñóúüç áàâãçéêíóôõúü àèéìòù àçèéíïòóúü æøåäöéèòôóü "
    "áðéíóúýþæöø áéèêëíïóöúü äöõüšž áéíóúýšž",
    "cp1250": "ąćęłńóśźż áčďéěíňóřšťúůýž áäčďéíĺľňóôŕšťúýž áéíóöőúüű čćđšž ăâîşţ",
    "cp1254": "âçğıİîöşûü",
    "cp1257": "ąčęėįšųūž āčēģīķļņšūž äöõüšž",
}
# Signs that Western text puts at the edge of a word or on their own, and those within a word too.
_BESIDE = "€£¥¢°²³¹ªºµ§©®™±×÷¼½¾‰«»‹›„‚“”¡¿†"
_WITHIN = "\xa0\xad’‘´–—…·•"
_WORD = re.compile(rf"(?:[A-Za-z]|[^\x00-\x7f{_WITHIN}])+")
# No byte of a two-byte character is one of these, in any of the code pages.
_BREAKS = bytes.maketrans(b'\r\t,;"', b"\n" * 5)
_MOST_CELLS, _MOST_BLOCKS = 2000, 16


def named_encoding(name: str) -> str:
    try:
        b"a".decode(name, "replace")
    except (LookupError, UnicodeError) as error:
        raise RatecraftError(
            f"data.read.encoding: '{name}' is unknown. Try utf-8 or cp1252."
        ) from error
    return codecs.lookup(name).name


def telling_cells(blocks: Iterable[bytes]) -> list[bytes]:
    """The distinct cells that hold more than ASCII. Only those tell one code page from another."""
    cells: dict[bytes, None] = {}
    rest, searched = b"", 0
    for block in chain(blocks, [b"\n"]):
        whole, _, rest = (rest + block).translate(_BREAKS).rpartition(b"\n")
        if not whole.isascii():
            cells |= {
                cell: None for cell in dict.fromkeys(whole.split(b"\n")) if not cell.isascii()
            }
            searched += 1
        if len(cells) >= _MOST_CELLS or searched == _MOST_BLOCKS:
            break
    return list(cells)[:_MOST_CELLS]


def guess_encoding(cells: Sequence[bytes], findings: Findings, usual: str | None = None) -> str:
    """The likeliest code page, with a warning unless no other makes sense of these cells.

    `usual` is the encoding that a model's training file had, and so what its levels are spelt in.
    Failing that, Windows-1252 stands unless it makes nonsense of the words.
    """
    sample = b"\n".join(cells)
    western, detected = _decoded(sample, WESTERN), _detected(sample)
    latin = [name for name in _ALPHABETS if name != WESTERN and _one_language(sample, name)]
    encoding = WESTERN
    if usual and _decoded(sample, usual) is not None:
        encoding = usual
    elif detected in latin and western is not None and _misfit(western, detected):
        encoding = detected
    elif western is None or _nonsense(western) > 0.1:
        encoding = detected
        if detected == WESTERN or _nonsense(sample.decode(detected), signs_only=True) > 0.1:
            old = [name for name in _OLD_WESTERN if not _nonsense(sample.decode(name))]
            encoding = [*latin, *old, detected][0]
    if encoding != WESTERN and western is not None:
        findings.plainer["encoding"] = WESTERN
    text = sample.decode(encoding, "replace")
    rivals = [name for name in (detected, *latin) if _decoded(sample, name) not in (None, text)]
    if (
        encoding == WESTERN
        and not rivals
        and _one_language(sample, WESTERN)
        and not _nonsense(text)
    ):
        findings.add("note", "", "The file is not UTF-8, and was read in the encoding cp1252.")
        return encoding
    shown, other = cells, ""
    if rivals:
        shown = [cell for cell in cells if _decoded(cell, rivals[0]) != _decoded(cell, encoding)]
        other = f" In {rivals[0]}, the first would be {_quoted(shown[:1], rivals[0])}."
    findings.add(
        "warning",
        "",
        f"The file is not UTF-8, so its encoding is a guess: {encoding}, which gives "
        f"{_quoted(shown[:3], encoding)}.{other} Confirm or correct the guess with "
        f"data.read.encoding (on the command line: --read encoding={encoding}).",
    )
    return encoding


def _misfit(western: str, rival: str) -> bool:
    """Whether a rival that reads as one language, and that the detector prefers, should win.

    Turkish differs only where the West has Icelandic letters, so each word alone looks Western.
    """
    return _nonsense(western) > 0 or (rival == "cp1254" and not _in_an_alphabet(western, WESTERN))


def _quoted(cells: Sequence[bytes], encoding: str) -> str:
    texts = (cell.decode(encoding, "replace").strip() for cell in cells)
    starts = ((text, re.search(r"[^\x00-\x7f]|$", text)) for text in texts)
    return ", ".join(f"'{text[max(at.start() - 20, 0) :][:40]}'" for text, at in starts if at)


def _decoded(sample: bytes, encoding: str) -> str | None:
    try:
        return sample.decode(encoding)
    except UnicodeError:
        return None


def _detected(sample: bytes) -> str:
    from chardetng_py import detect

    name = detect(sample + b"\n").lower()
    for candidate in _SUPERSETS.get(name, [name]):
        if _decoded(sample, candidate) is not None:
            return codecs.lookup(candidate).name
    return WESTERN


def _in_an_alphabet(text: str, code_page: str) -> bool:
    letters = {c for c in text if c.isalpha() and not c.isascii() and c not in _BESIDE}
    return any(letters <= {*own, *own.upper()} for own in _ALPHABETS[code_page].split())


def _one_language(sample: bytes, code_page: str) -> bool:
    """Whether the code page reads letters as letters, all of them from one language."""
    text = _decoded(sample, code_page)
    return (
        text is not None
        and _in_an_alphabet(text, code_page)
        and not _nonsense(text, signs_only=True)
    )


def _nonsense(text: str, *, signs_only: bool = False) -> float:
    """The share of the words with accents or signs that no Western language would write."""
    words = {word for word in _WORD.findall(text) if not word.isascii()}
    odd = [word for word in words if _broken(word) or not (signs_only or _western(word))]
    return len(odd) / max(len(words), 1)


def _broken(word: str) -> bool:
    """Whether a sign lies amid the letters, or a capital with an accent follows a small letter."""
    core = word.strip(_BESIDE)
    signs = any(unicodedata.category(c)[0] not in "LM" and c not in "°×²" for c in core)
    flips = any(a.islower() and b.isupper() and not b.isascii() for a, b in pairwise(core))
    return signs or flips


def _western(word: str) -> bool:
    # Other scripts come out as accents and signs alone, like Ìîñêâà or ±±¾©.
    foreign = len(set(word) - set("€«»“”×")) > 2 and not re.search("[A-Za-z]", word)
    return not foreign and _in_an_alphabet(word, WESTERN)
