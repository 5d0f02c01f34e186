"""From a user's files and the options of `init` to a project's parameters."""

import re
from dataclasses import replace
from pathlib import Path

from ratecraft.cleaning.fitting import clean_table, deal_rows
from ratecraft.cleaning.outcomes import apply_filters, is_yes_or_no, target_words
from ratecraft.core.errors import RatecraftError
from ratecraft.core.families import Family
from ratecraft.core.progress import tell
from ratecraft.core.validation import validated
from ratecraft.extracts.claims import CLAIM_AMOUNT, CLAIM_COUNT, join_claims
from ratecraft.graphs.building import build_graph
from ratecraft.parameters.schema import Params
from ratecraft.portfolio.codes import parent_length, seems_to_nest
from ratecraft.portfolio.settings import DataSettings, RowFilter
from ratecraft.portfolio.table import COPIES, EXPOSURE, SAMPLED, SPLIT, TARGET, WEIGHT
from ratecraft.portfolio.weights import looks_like_counts
from ratecraft.reading.findings import Findings
from ratecraft.reading.formats import read_table
from ratecraft.reading.raw import RawTable
from ratecraft.reading.settings import ReadSettings
from ratecraft.starting import suspects
from ratecraft.starting.claims import describe_claims, year_column
from ratecraft.starting.defaults import Content, starting_params
from ratecraft.starting.request import (
    Request,
    apply_settings,
    coordinate_files,
    filters_in,
    in_terms_of_init,
    names_in,
    pair_in,
    raw_name,
)
from ratecraft.starting.roles import Guess, guess_family, guess_role

_KINDS = ("numeric", "categorical", "text", "dates")
_SPECIAL = ("exposure", "weight", "id", "trials", "offset", "current", "start", "end", "year")


def _split_by(raw: RawTable, column: str) -> Content:
    """Labels, or a flag whose name says what it marks, such as `is_test` or `train`."""
    split: Content = {"method": "column", "column": column}
    marks = re.search("test|holdout|(train|learn)", column.lower())
    if marks and is_yes_or_no(target_words(raw.levels(column))):
        split["test_values"] = ["0" if marks[1] else "1"]
    return split


def _prefixes(raw: RawTable, categories: list[str], request: Request) -> dict[str, int]:
    """The codes whose leading characters nest, and the length of each one's parent."""
    asked, prefixes = names_in(raw, request.nested), {}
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


class _Survey:
    """Each step settles more of `data`, the section of that name, and of the columns' roles."""

    def __init__(self, source: Path, request: Request) -> None:
        self.request, self.raw = request, read_table(source, request.read)
        raw = self.raw
        self.data: Content = {
            "path": f"data/raw/{raw_name(source)}",
            "target": None,
            "family": None,
        }
        self.data |= dict.fromkeys(_SPECIAL[:3])
        self.data |= {
            role: raw.header(name) for role in _SPECIAL if (name := getattr(request, role))
        }
        self.coordinates = dict(pair_in(raw, item, "--geo", "COL:LAT,LON") for item in request.geo)
        pairs = (pair_in(raw, item, "--hierarchy", "CHILD:PARENT") for item in request.hierarchy)
        self.hierarchies = {child: parent for child, (parent,) in pairs}
        self.files, self.filters = coordinate_files(request, raw), filters_in(raw, request.filter)
        self.split = (
            _split_by(raw, raw.header(request.split_column)) if request.split_column else {}
        )
        self.roles = {self.data[role]: role for role in reversed(_SPECIAL) if self.data.get(role)}
        self.roles |= {self.split["column"]: "split"} if self.split else {}
        self.roles |= {
            n: f"coordinate of {level}" for level, pair in self.coordinates.items() for n in pair
        }
        self.guesses: dict[str, Guess] = {}
        self.declared: set[str] = set()

    def guess_roles(self) -> None:
        raw, request = self.raw, self.request
        declared = dict.fromkeys(names_in(raw, request.ignore), Guess("ignored", "as asked"))
        declared |= dict.fromkeys(names_in(raw, request.text), Guess("text"))
        categories = [
            *names_in(raw, request.categorical + request.nested),
            *self.coordinates,
            *self.files,
        ]
        categories += [*self.hierarchies, *self.hierarchies.values()]
        declared |= dict.fromkeys(categories, Guess("categorical"))
        self.declared = {*declared, *names_in(raw, request.keep)}
        free = [
            name
            for name in raw.frame
            if name not in self.roles and name != raw.find(request.target)
        ]
        self.guesses = {name: declared.get(name) or guess_role(raw, name) for name in free}
        ids = [name for name, guess in self.guesses.items() if guess.reason == "looks like an id"]
        if not self.data["id"] and ids and not ids[0].startswith("unnamed_"):
            self._give(ids[0], "id")
        key = self.data["id"]
        if (
            key
            and not self.split
            and (cells := raw.cells(key).dropna()).duplicated().any()
            and cells.nunique() >= 50
        ):
            self.split = {"method": "group", "column": key}
            self.roles[key] = "id (it repeats, so its rows stay in one split)"

    def _give(self, name: str, role: str, words: str = "") -> None:
        self.data[role], self.roles[name] = name, words or role
        self.guesses.pop(name, None)

    def find_periods(self) -> None:
        """Dates of cover give the exposure where nothing else does, and are never features."""
        raw, data, request = self.raw, self.data, self.request
        dates = [
            n
            for n, guess in self.guesses.items()
            if guess.role == "dates" and n not in self.declared
        ]
        found = (
            None if data.get("start") or data.get("end") else suspects.find_cover_dates(raw, dates)
        )
        timed = request.family in (None, "poisson", "tweedie") and not (
            data["exposure"] or request.trials
        )
        for name, role in zip(found or (), ("start", "end"), strict=False):
            self.guesses[name] = Guess(
                "ignored", "bounds the cover; --start and --end would use it"
            )
            if request.claims_file or (timed and self._counts_over_time()):
                self._give(name, role, f"{role} of cover, by its name")
        if (
            data.get("start")
            and (own := raw.find("exposure")) in self.guesses.keys() - self.declared
        ):
            self.guesses[str(own)] = Guess(
                "ignored", "the dates give the exposure; --exposure would use it"
            )
        if data.get("start") and data.get("end"):
            last = suspects.ends_on_the_last_day(raw, data["start"], data["end"])
            data |= {"last_day": "included" if last else "excluded", "window": [None, None]}
            self.roles[data["end"]] += f" (that day is {'' if last else 'not '}covered)"

    def _counts_over_time(self) -> bool:
        if self.request.family or self.data["weight"]:
            return not self.data["weight"]
        return guess_family(self._filtered(), self.request.target, exposure=True)[0] in (
            "poisson",
            "tweedie",
        )

    def join(self) -> None:
        request, data = self.request, self.data
        if request.claims_file is None:
            return
        if not data["id"]:
            raise RatecraftError("--claims-file is joined on the policies' id. Name it with --id.")
        claims = read_table(request.claims_file, _for_claims(request.read))
        data["claims_file"] = describe_claims(self.raw, claims, request, data["id"])
        if data["claims_file"]["date"] and not data.get("start") and not data.get("year"):
            data["year"] = year_column(self.raw)
        given = apply_settings(
            {"data": data | {"target": CLAIM_AMOUNT, "family": "tweedie"}}, request.set
        )
        self.raw = join_claims(
            self.raw, claims, validated(DataSettings, given["data"], "The options")
        )[0]
        for name in (CLAIM_COUNT, CLAIM_AMOUNT):
            self.guesses.pop(name, None)
            self.roles[name] = "from the claims file"

    def _filtered(self) -> RawTable:
        rules = [validated(RowFilter, rule, "--filter") for rule in self.filters]
        return apply_filters(replace(self.raw, findings=Findings()), rules)

    def choose_family(self) -> None:
        request, data = self.request, self.data
        target = data["target"] = self.raw.header(request.target or CLAIM_AMOUNT)
        family, positive = request.family, request.positive
        if request.claims_file and target in (CLAIM_COUNT, CLAIM_AMOUNT):
            family = family or ("poisson" if target == CLAIM_COUNT else "tweedie")
        elif data.get("trials") or positive:
            family = family or "bernoulli"
        elif family in (None, "bernoulli"):
            timed = bool(data["exposure"] or data.get("start"))
            guessed, event = guess_family(self._filtered(), target, exposure=timed and not family)
            family, positive = family or guessed, event
        data |= {"family": family} | ({"positive": positive} if positive else {})
        if target == CLAIM_AMOUNT and request.claims_file and family == "tweedie":
            self._give(CLAIM_COUNT, "claims", "claim counts, for frequency times severity")
        if data["weight"]:
            data["weight_kind"] = request.weight_kind or "auto"
        self.roles[target] = f"target ({family}{f', event: {positive}' if positive else ''})"

    def parameters(self) -> tuple[Content, Params]:
        data = self.data | {
            kind: [n for n, g in self.guesses.items() if g.role == kind] for kind in _KINDS
        }
        data |= {
            "coordinates": self.coordinates,
            "read": self.request.read.model_dump(exclude_unset=True),
        }
        places = {column: f"data/raw/{raw_name(file)}" for column, file in self.files.items()}
        unmapped = [
            n
            for n in data["categorical"]
            if n not in {*self.coordinates, *places, *self.hierarchies}
        ]
        prefixes = _prefixes(self.raw, unmapped, self.request)
        content = starting_params(
            data,
            len(self.raw.frame),
            self.split,
            self.hierarchies,
            prefixes=prefixes,
            places=places,
        )
        content["clean"]["filters"] = self.filters
        content = apply_settings(content, self.request.set)
        return content, validated(Params, content, "The options")

    def look_at_outcomes(self) -> None:
        """Leave out what no quote has, and see what the weights and a column of counts are."""
        params, data = self.parameters()[1], self.data
        raw, outcomes = deal_rows(self.raw, params.data, params.clean, params.split, params.seed)
        training = (outcomes[SPLIT] == "train").to_numpy()
        train, target = raw.rows(training), outcomes[TARGET].to_numpy()[training]
        exposure = outcomes[EXPOSURE].to_numpy()[training] if EXPOSURE in outcomes else None
        guessed = {
            n: g for n, g in self.guesses.items() if n not in self.declared and g.role != "ignored"
        }
        for name, reason in suspects.find_suspects(
            train, data["target"], target, exposure, Family(data["family"]), guessed
        ).items():
            if reason == suspects.HISTORY:
                self.guesses[name] = Guess("numeric", f"warning: {reason}; --ignore leaves it out")
                continue
            self.guesses[name] = Guess("ignored", f"warning: {reason}; --keep uses it all the same")
            amounts = data["family"] == "tweedie" and not data.get("claims") and not data["weight"]
            if (
                amounts
                and guessed[name].role == "numeric"
                and suspects.counts_the_claims(train, name, target)
            ):
                self._give(name, "claims", "claim counts, for frequency times severity")
        features = [name for name, guess in self.guesses.items() if guess.role != "ignored"]
        if (
            data.get("weight_kind") == "auto"
            and data["family"] == "bernoulli"
            and features
            and not data.get("trials")
        ):
            columns = (outcomes[name].to_numpy() for name in (TARGET, WEIGHT))
            if looks_like_counts(raw.frame[features].astype(str), *columns):
                data["weight_kind"] = "count"

    def rehearse(self) -> Content:
        """Whatever would stop the first run should stop here, before there is a project."""
        content, params = self.parameters()
        if not params.data.features:
            raise RatecraftError(
                f"{self.raw.name} has no column left to use as a feature. Name some with --keep, "
                "--categorical or --text, or add them to the file."
            )
        raw = replace(self.raw, findings=Findings())
        portfolio = clean_table(raw, params.data, params.clean, params.split, params.seed).portfolio
        for graph in params.graphs.values():
            if graph.kind == "neighbours" and graph.column in self.files:
                build_graph(
                    graph, portfolio.part("train"), read_table(self.files[graph.column], graph.read)
                )
        if weight := self.data["weight"]:
            table = portfolio.table
            kind = "count" if COPIES in table else "sampling" if SAMPLED in table else "precision"
            content["data"]["weight_kind"] = kind
            self.roles[weight] = f"weight ({kind}; --weight-kind says otherwise)"
        for step in params.clean.transforms.values():
            if step.prefix:
                self.roles[str(step.source)] = (
                    f"categorical (nests in its first {step.prefix} characters)"
                )
        for item in raw.findings.items:
            if item.action == "warning":
                tell(f"Warning: {item.column or self.raw.name}: {item.message}")
        return content


def _for_claims(read: ReadSettings) -> ReadSettings:
    """The two files are taken to be spelt alike, but not to be laid out alike."""
    return ReadSettings(
        **read.model_dump(exclude_unset=True, exclude={"table", "header_row", "delimiter"})
    )


def survey(source: Path, request: Request) -> tuple[Content, dict[str, str]]:
    """The parameters, and each column's role in words."""
    try:
        work = _Survey(source, request)
        work.guess_roles()
        work.find_periods()
        work.join()
        work.choose_family()
        work.look_at_outcomes()
        content = work.rehearse()
    except RatecraftError as error:
        raise RatecraftError(in_terms_of_init(str(error))) from error
    roles = {name: g.role + f" ({g.reason})" * bool(g.reason) for name, g in work.guesses.items()}
    roles |= work.roles
    return content, {name: roles[name] for name in work.raw.frame if name in roles}
