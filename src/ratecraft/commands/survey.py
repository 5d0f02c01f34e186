"""From a user's file and the options of `init` to a project's parameters."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from ratecraft.core.errors import RatecraftError
from ratecraft.core.families import Family
from ratecraft.core.names import safe_name
from ratecraft.core.validation import validated
from ratecraft.examples.defaults import Content, starting_params
from ratecraft.project.params import Params
from ratecraft.reading.formats import read_table
from ratecraft.reading.raw import RawTable
from ratecraft.reading.settings import ReadSettings
from ratecraft.tables.cleaning import clean_table, deal_rows
from ratecraft.tables.outcomes import is_yes_or_no, target_words
from ratecraft.tables.portfolio import COPIES, SAMPLED, SPLIT, TARGET, WEIGHT
from ratecraft.tables.roles import Guess, guess_family, guess_role
from ratecraft.tables.screening import looks_like_leak
from ratecraft.tables.weights import looks_like_counts


@dataclass(frozen=True)
class Request:
    """The options of `init --data`."""

    target: str
    exposure: str | None = None
    weight: str | None = None
    weight_kind: str | None = None
    trials: str | None = None
    offset: str | None = None
    family: str | None = None
    id: str | None = None
    split_column: str | None = None
    ignore: list[str] = field(default_factory=list)
    categorical: list[str] = field(default_factory=list)
    text: list[str] = field(default_factory=list)
    geo: list[str] = field(default_factory=list)
    hierarchy: list[str] = field(default_factory=list)
    read: ReadSettings = field(default_factory=ReadSettings)


def _names(raw: RawTable, options: list[str]) -> list[str]:
    """Columns from lists like `A,B`; a whole option may also be one name with a comma in it."""
    parts = [[option] if option in raw.frame else option.split(",") for option in options]
    return [raw.header(name) for names in parts for name in names if name.strip()]


def _pair(raw: RawTable, option: str, flag: str, form: str) -> tuple[str, list[str]]:
    column, colon, rest = option.partition(":")
    if not colon or len(others := _names(raw, [rest])) != form.count(",") + 1:
        raise RatecraftError(f"{flag} {option} is not of the form {flag} {form}.")
    return raw.header(column), others


def _raw_name(source: Path) -> str:
    suffixes = [
        suffix for suffix in source.suffixes[-2:] if suffix[1:].isalnum() and suffix.isascii()
    ]
    return safe_name(source.name.removesuffix("".join(suffixes))) + "".join(suffixes)


def _split_by(raw: RawTable, column: str) -> Content:
    """Labels, or a flag whose name says what it marks, such as `is_test` or `train`."""
    split: Content = {"method": "column", "column": column}
    marks = re.search("test|holdout|(train|learn)", column.lower())
    if marks and is_yes_or_no(target_words(raw.levels(column))):
        split["test_values"] = ["0" if marks[1] else "1"]
    return split


def _leaks(raw: RawTable, content: Content, candidates: dict[str, Guess]) -> list[str]:
    """Guessed features that give the target away, judged on training rows."""
    params = validated(Params, content, "The options")
    raw, outcomes = deal_rows(raw, params.data, params.clean, params.split, params.seed)
    training = (outcomes[SPLIT] == "train").to_numpy()
    train, target = raw.rows(training), outcomes[TARGET].to_numpy()[training]
    leaks = []
    for name, guess in candidates.items() if len(target) else []:
        if guess.role in ("numeric", "categorical"):
            cells = (
                pd.Series(train.numbers(name)) if guess.role == "numeric" else train.levels(name)
            )
        elif guess.role == "dates":
            cells = pd.Series(pd.isna(train.dates(name)[0]).astype(float))
        else:
            cells = pd.Series((train.text(name) == "").to_numpy(dtype=float))
        if looks_like_leak(cells, target, Family(params.data.family)):
            leaks.append(name)
    return leaks


def _counts_rows(raw: RawTable, content: Content) -> bool:
    params = validated(Params, content, "The options")
    if params.data.family != "bernoulli" or params.data.trials or not params.data.features:
        return False
    raw, outcomes = deal_rows(raw, params.data, params.clean, params.split, params.seed)
    features = raw.frame[params.data.features].astype(str)
    return looks_like_counts(features, outcomes[TARGET].to_numpy(), outcomes[WEIGHT].to_numpy())


def survey(source: Path, request: Request) -> tuple[Content, dict[str, str]]:
    """The parameters, and each column's role in words."""
    raw = read_table(source, request.read)
    given = {"target": request.target, "exposure": request.exposure, "weight": request.weight}
    given |= {"id": request.id, "split": request.split_column}
    given |= {"trials": request.trials, "offset": request.offset}
    special = {role: raw.header(name) for role, name in given.items() if name}
    coordinates = dict(_pair(raw, option, "--geo", "COL:LAT,LON") for option in request.geo)
    pairs = (_pair(raw, option, "--hierarchy", "CHILD:PARENT") for option in request.hierarchy)
    hierarchies = {child: parent for child, (parent,) in pairs}
    roles = {name: role for role, name in reversed(special.items())}
    roles |= {
        name: f"coordinate of {level}" for level, pair in coordinates.items() for name in pair
    }

    declared = dict.fromkeys(_names(raw, request.ignore), Guess("ignored", "as asked"))
    declared |= dict.fromkeys(_names(raw, request.text), Guess("text"))
    categories = [
        *_names(raw, request.categorical),
        *coordinates,
        *hierarchies,
        *hierarchies.values(),
    ]
    declared |= dict.fromkeys(categories, Guess("categorical"))
    guesses = {
        name: declared.get(name) or guess_role(raw, name) for name in raw.frame if name not in roles
    }
    if "id" not in special:
        ids = [name for name, guess in guesses.items() if guess.reason == "looks like an id"]
        if ids and not ids[0].startswith("unnamed_"):
            special["id"], roles[ids[0]] = ids[0], "id"
            del guesses[ids[0]]

    family, positive = request.family, None
    weight_kind = request.weight_kind
    if "trials" in special:
        family = family or "bernoulli"
    elif family in (None, "bernoulli"):
        guessed, positive = guess_family(raw, special["target"], exposure="exposure" in special)
        family = family or guessed
    split = _split_by(raw, special["split"]) if "split" in special else {}

    def parameters() -> Content:
        data: Content = {
            "path": f"data/raw/{_raw_name(source)}",
            "target": special["target"],
            "family": family,
        }
        data |= {"positive": positive} if positive else {}
        data |= {role: special.get(role) for role in ("exposure", "weight", "id")}
        data |= {role: special[role] for role in ("trials", "offset") if role in special}
        data |= {"weight_kind": weight_kind or "auto"} if "weight" in special else {}
        for role in ("numeric", "categorical", "text", "dates"):
            data[role] = [name for name, guess in guesses.items() if guess.role == role]
        data |= {"coordinates": coordinates, "read": request.read.model_dump(exclude_unset=True)}
        return starting_params(data, len(raw.frame), split, hierarchies)

    guessed_features = {
        n: g for n, g in guesses.items() if n not in declared and g.role != "ignored"
    }
    for name in _leaks(raw, parameters(), guessed_features):
        guesses[name] = Guess("ignored", "warning: looks like a leak of the target")
    if "weight" in special and not weight_kind and _counts_rows(raw, parameters()):
        weight_kind = "count"
    content = parameters()
    params = validated(Params, content, "The options")
    if not params.data.features:
        raise RatecraftError(
            f"{source} has no column left to use as a feature. Name some with --categorical or "
            "--text, or add them to the file."
        )
    if not params.data.numeric + params.data.categorical + params.data.dates:
        del content["models"]["gbm"]
    # Whatever would stop the first run should stop here, before there is a project to clean up.
    table = clean_table(raw, params.data, params.clean, params.split, params.seed).portfolio.table
    if "weight" in special:
        kind = "count" if COPIES in table else "sampling" if SAMPLED in table else "precision"
        content["data"]["weight_kind"] = kind
        roles[special["weight"]] = f"weight ({kind}; --weight-kind says otherwise)"
    roles[special["target"]] = f"target ({family}{f', event: {positive}' if positive else ''})"
    roles |= {name: g.role + f" ({g.reason})" * bool(g.reason) for name, g in guesses.items()}
    return content, {name: roles[name] for name in raw.frame}
