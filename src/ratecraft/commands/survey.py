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
from ratecraft.graphs.building import build_graph
from ratecraft.project.params import Params
from ratecraft.reading.formats import read_table
from ratecraft.reading.raw import RawTable
from ratecraft.reading.settings import ReadSettings
from ratecraft.tables.cleaning import clean_table, deal_rows
from ratecraft.tables.codes import parent_length, seems_to_nest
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
    geo_file: list[str] = field(default_factory=list)
    nested: list[str] = field(default_factory=list)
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


def raw_name(source: Path) -> str:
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


def coordinate_files(request: Request, raw: RawTable | None = None) -> dict[str, Path]:
    files = {}
    for option in request.geo_file:
        column, _, file = option.partition(":")
        if not Path(file).is_file():
            raise RatecraftError(
                f"--geo-file {option} is not of the form COL:FILE, or names no file."
            )
        files[raw.header(column) if raw else column] = Path(file)
    return files


def _prefixes(raw: RawTable, categories: list[str], request: Request) -> dict[str, int]:
    """The codes whose leading characters nest, and the length of each one's parent."""
    asked, prefixes = _names(raw, request.nested), {}
    for name in categories:
        levels = raw.levels(name).cat.categories.tolist()
        if f"{name}_prefix" in raw.frame or not (name in asked or seems_to_nest(name, levels)):
            continue
        if (length := parent_length(levels)) is not None:
            prefixes[name] = length
    for name in set(asked) - prefixes.keys():
        raise RatecraftError(
            f"--nested {name}: its leading characters make no groups, or it has a graph or a "
            f"column {name}_prefix already. Leave the option out."
        )
    return prefixes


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
    files = coordinate_files(request, raw)
    places = {column: f"data/raw/{raw_name(file)}" for column, file in files.items()}
    roles = {name: role for role, name in reversed(special.items())}
    roles |= {
        name: f"coordinate of {level}" for level, pair in coordinates.items() for name in pair
    }

    declared = dict.fromkeys(_names(raw, request.ignore), Guess("ignored", "as asked"))
    declared |= dict.fromkeys(_names(raw, request.text), Guess("text"))
    categories = [
        *_names(raw, request.categorical),
        *coordinates,
        *files,
        *_names(raw, request.nested),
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
            "path": f"data/raw/{raw_name(source)}",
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
        mapped = {*coordinates, *places, *hierarchies}
        prefixes = _prefixes(raw, [n for n in data["categorical"] if n not in mapped], request)
        return starting_params(
            data, len(raw.frame), split, hierarchies, prefixes=prefixes, places=places
        )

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
        content["models"]["blend"]["models"].remove("gbm")
    # Whatever would stop the first run should stop here, before there is a project to clean up.
    portfolio = clean_table(raw, params.data, params.clean, params.split, params.seed).portfolio
    table = portfolio.table
    for graph in params.graphs.values():
        if graph.kind == "neighbours" and graph.file:
            build_graph(graph, portfolio.part("train"), read_table(files[graph.column], graph.read))
    if "weight" in special:
        kind = "count" if COPIES in table else "sampling" if SAMPLED in table else "precision"
        content["data"]["weight_kind"] = kind
        roles[special["weight"]] = f"weight ({kind}; --weight-kind says otherwise)"
    roles[special["target"]] = f"target ({family}{f', event: {positive}' if positive else ''})"
    roles |= {name: g.role + f" ({g.reason})" * bool(g.reason) for name, g in guesses.items()}
    for step in params.clean.transforms.values():
        roles[str(step.source)] = (
            f"categorical (a code that nests in its first {step.prefix} characters)"
        )
    return content, {name: roles[name] for name in raw.frame}
