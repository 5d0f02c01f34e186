"""The options of `init --data`, and errors put in their terms."""

import re
import shlex
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path

from ratecraft.core.errors import RatecraftError
from ratecraft.core.names import safe_name
from ratecraft.parameters.schema import parse_yaml
from ratecraft.reading.raw import RawTable
from ratecraft.reading.settings import ReadSettings
from ratecraft.starting.defaults import Content

# The parts of a key of params.yaml, and its value.
Setting = tuple[tuple[str, ...], object]
_BOUNDS = {">=": "min", "<=": "max", ">": "above"}
# Keys of params.yaml that an error may name, and the option that sets each.
_OPTIONS = {
    "data.claims_file.date": "--claim-date",
    "data.claims_file.valued": "--claim-valued",
    "data.claims_file.id": "--claim-id",
    "data.claims_file.covers": "--covers",
    "data.perils.held": "--held",
    "data.perils.amounts": "--perils",
    **{
        f"data.{key}": f"--{key.replace('_', '-')}"
        for key in (
            "positive",
            "weight_kind",
            "trials",
            "current",
            "categorical",
            "start",
            "end",
            "cancelled",
            "year",
            "id",
        )
    },
}


@dataclass(frozen=True)
class Request:
    """The options of `init --data`."""

    target: str
    exposure: str | None = None
    weight: str | None = None
    weight_kind: str | None = None
    trials: str | None = None
    offset: str | None = None
    current: str | None = None
    family: str | None = None
    id: str | None = None
    split_column: str | None = None
    ignore: list[str] = field(default_factory=list)
    protected: list[str] = field(default_factory=list)
    categorical: list[str] = field(default_factory=list)
    text: list[str] = field(default_factory=list)
    geo: list[str] = field(default_factory=list)
    hierarchy: list[str] = field(default_factory=list)
    geo_file: list[str] = field(default_factory=list)
    nested: list[str] = field(default_factory=list)
    start: str | None = None
    end: str | None = None
    cancelled: str | None = None
    year: str | None = None
    claims_file: Path | None = None
    claim_amount: str | None = None
    claim_id: str | None = None
    claim_date: str | None = None
    claim_valued: str | None = None
    covers: str | None = None
    peril: str | None = None
    perils: list[str] = field(default_factory=list)
    held: list[str] = field(default_factory=list)
    positive: str | None = None
    keep: list[str] = field(default_factory=list)
    filter: list[str] = field(default_factory=list)
    set: Sequence[str | Setting] = field(default_factory=list)
    read: ReadSettings = field(default_factory=ReadSettings)

    @property
    def lacks_its_claims(self) -> bool:
        about = (self.claim_amount, self.claim_id, self.claim_date, self.claim_valued, self.covers)
        return self.claims_file is None and any(about)


def names_in(raw: RawTable, options: list[str]) -> list[str]:
    """Columns from lists like `A,B`; a whole option may also be one name with a comma in it."""
    parts = [[option] if option in raw.frame else option.split(",") for option in options]
    return [raw.header(name) for names in parts for name in names if name.strip()]


def _cut(raw: RawTable, text: str, marks: str) -> list[str] | None:
    """Exact names of columns with these marks between them. A name may hold a mark too."""
    if not marks:
        return [text] if text in raw.frame else None
    for place, letter in enumerate(text):
        fits = letter == marks[0] and text[:place] in raw.frame
        if fits and (rest := _cut(raw, text[place + 1 :], marks[1:])):
            return [text[:place], *rest]
    return None


def pair_in(raw: RawTable, option: str, flag: str, form: str) -> tuple[str, list[str]]:
    if names := _cut(raw, option, ":" + "," * form.count(",")):
        return names[0], names[1:]
    column, colon, rest = option.partition(":")
    if not colon or len(others := names_in(raw, [rest])) != form.count(",") + 1:
        raise RatecraftError(f"{flag} {option} is not of the form {flag} {form}.")
    return raw.header(column), others


def raw_name(source: Path) -> str:
    source = source.resolve() if source.name in ("", "..") else source
    suffixes = [
        suffix for suffix in source.suffixes[-2:] if suffix[1:].isalnum() and suffix.isascii()
    ]
    return safe_name(source.name.removesuffix("".join(suffixes))) + "".join(suffixes)


def coordinate_files(request: Request, raw: RawTable | None = None) -> dict[str, Path]:
    files = {}
    for option in request.geo_file:
        column, _, file = option.partition(":")
        if not file:
            raise RatecraftError(f"--geo-file {option} is not of the form COL:FILE.")
        files[raw.header(column) if raw else column] = Path(file)
    return files


def filters_in(raw: RawTable, options: list[str]) -> list[Content]:
    filters = []
    for option in options:
        match = re.fullmatch(r"(.+?)(>=|<=|!=|>|=)(.+)", option)
        if match is None or (
            match[2] in _BOUNDS and not re.fullmatch(r" *-?\d+(\.\d*)?", match[3])
        ):
            raise RatecraftError(
                f"--filter {option} is not of the form COL>=NUMBER, COL>NUMBER, COL<=NUMBER, "
                "COL=A|B or COL!=A|B."
            )
        rule: Content = {"column": raw.header(match[1].strip())}
        if match[2] in _BOUNDS:
            rule[_BOUNDS[match[2]]] = float(match[3])
        else:
            rule["keep" if match[2] == "=" else "drop"] = match[3].split("|")
        filters.append(rule)
    return filters


def _parsed(option: str) -> Setting:
    name, equals, value = option.partition("=")
    if not equals:
        raise RatecraftError(f"--set {option} is not of the form --set KEY=VALUE.")
    return tuple(name.split(".")), parse_yaml(value, f"--set {name}")


def apply_settings(content: Content, options: Sequence[str | Setting]) -> Content:
    """Each `KEY=VALUE` of --set, with the value read as YAML."""
    for option in options:
        (*path, key), value = _parsed(option) if isinstance(option, str) else deepcopy(option)
        section = content
        for part in path:
            # A copy, since the models share some of their sections.
            inner = dict(section[part]) if isinstance(section.get(part), dict) else {}
            section[part], section = inner, inner
        section[key] = value
    return content


def in_terms_of_init(message: str) -> str:
    """There is no params.yaml yet, so a remedy must be an option."""
    operators = {key: operator for operator, key in _BOUNDS.items()}
    message = re.sub(
        r"clean\.filters: \[\{column: (.+?), (min|above): 0\}\]",
        lambda match: "--filter " + shlex.quote(f"{match[1]}{operators[match[2]]}0"),
        message,
    )
    message = re.sub(r"data\.family: (\w+)", r"--family \1", message)
    message = re.sub(r"split\.method: (\w+)", r"--set split.method=\1", message)
    message = re.sub(r"data\.read\.(\w+)", r"--read \1=", message)
    for key, option in (
        _OPTIONS | {"clean.filters": "--filter", "data.family": "--family"}
    ).items():
        message = re.sub(rf"(?<=[a-z,'] ){re.escape(key)}\b( \({option}\))?", option, message)
    if re.search(r"\b(data|clean|split)\.[a-z_]+\b(?!\.(csv|parquet))|`split`", message):
        message += " With init, --set KEY=VALUE sets any such key."
    return message
