"""What the name of a column says about it."""

import re
import unicodedata

YEAR_NAMES = re.compile(
    r"^((policy|calendar|exposure|accident|loss|claim|uw|underwriting|issue) ?)?"
    r"(year|yr|annee|jahr|jaar)$"
)


def words_of(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def plain_words(name: str) -> list[str]:
    """Without accents, and cut at digits and capitals too: `NBSchäden21` has three."""
    letters = "".join(
        c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c)
    )
    spaced = re.sub(r"(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", letters)
    return re.findall(r"\d+|[^\W\d_]+", words_of(spaced))
