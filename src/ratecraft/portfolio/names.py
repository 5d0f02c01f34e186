"""What the name of a column says about it."""

import re

YEAR_NAMES = re.compile(
    r"^((policy|calendar|exposure|accident|loss|claim|uw|underwriting|issue) ?)?"
    r"(year|yr|annee|jahr|jaar)$"
)


def words_of(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))
