"""From a user's files and the options of `init` to a project's parameters."""

from dataclasses import replace
from pathlib import Path

from ratecraft.cleaning.dealing import deal_rows
from ratecraft.cleaning.fitting import clean_table
from ratecraft.core.errors import RatecraftError
from ratecraft.core.progress import tell
from ratecraft.core.validation import validated
from ratecraft.extracts.claims import CLAIM_AMOUNT, CLAIM_COUNT
from ratecraft.graphs.building import build_graph
from ratecraft.parameters.schema import Params
from ratecraft.portfolio.codes import parent_length, seems_to_nest
from ratecraft.portfolio.table import COPIES, EXPOSURE, SAMPLED, SPLIT, TARGET, WEIGHT
from ratecraft.portfolio.weights import looks_like_counts
from ratecraft.reading.findings import Finding, Findings
from ratecraft.reading.raw import RawTable
from ratecraft.reading.settings import ReadSettings
from ratecraft.reading.sources import Sources
from ratecraft.starting import suspects
from ratecraft.starting.claims import join
from ratecraft.starting.cover import find_periods
from ratecraft.starting.defaults import Content, starting_params
from ratecraft.starting.draft import Draft, section_of
from ratecraft.starting.large import read_tables
from ratecraft.starting.perils import find_held, name_the_perils
from ratecraft.starting.request import (
    Request,
    apply_settings,
    in_terms_of_init,
    names_in,
    raw_name,
)
from ratecraft.starting.roles import SPLIT_LABELS, Guess, guess_family, guess_role
from ratecraft.starting.years import (
    find_calendar,
    keep_a_lone_year,
    warn_of_a_trend,
    warn_of_an_old_level,
)

_KINDS = ("numeric", "categorical", "text", "dates")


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


def guess_roles(draft: Draft) -> None:
    raw, request = draft.raw, draft.request
    declared = dict.fromkeys(names_in(raw, request.ignore), Guess("ignored", "as asked"))
    declared |= dict.fromkeys(names_in(raw, request.text), Guess("text"))
    categories = [
        *names_in(raw, request.categorical + request.nested),
        *draft.coordinates,
        *draft.files,
    ]
    categories += [*draft.hierarchies, *draft.hierarchies.values()]
    declared |= dict.fromkeys(categories, Guess("categorical"))
    draft.declared = {*declared, *names_in(raw, request.keep)}
    free = [
        name for name in raw.frame if name not in draft.roles and name != raw.find(request.target)
    ]
    draft.guesses = {name: declared.get(name) or guess_role(raw, name) for name in free}
    ids = [name for name, guess in draft.guesses.items() if guess.is_id]
    if not draft.data["id"] and ids and not ids[0].startswith("unnamed_"):
        draft.give(ids[0], "id")
    asked = draft.chosen("split")
    column = str(asked.get("column"))
    if asked.get("method") == "column" and column in draft.guesses.keys() - draft.declared:
        draft.roles[column] = "split"
        del draft.guesses[column]
    for name, guess in draft.guesses.items():
        if guess == SPLIT_LABELS and (draft.split or "method" in asked):
            draft.guesses[name] = Guess("ignored", "labels another split")
    draft.keep_ids_together()


def choose_family(draft: Draft) -> None:
    request, data = draft.request, draft.data
    target = data["target"] = draft.raw.header(request.target or CLAIM_AMOUNT)
    family, positive = request.family, request.positive
    if request.claims_file and target in (CLAIM_COUNT, CLAIM_AMOUNT):
        family = family or ("poisson" if target == CLAIM_COUNT else "tweedie")
    elif request.perils:
        family = family or "tweedie"
    elif data.get("trials") or positive:
        family = family or "bernoulli"
    elif family in (None, "bernoulli"):
        timed = bool(data["exposure"] or data.get("start"))
        guessed, event = guess_family(draft.filtered(), target, exposure=timed and not family)
        family, positive = family or guessed, event
    data |= {"family": family} | ({"positive": positive} if positive else {})
    if target == CLAIM_AMOUNT and request.claims_file and family == "tweedie":
        draft.give(CLAIM_COUNT, "claims", "claim counts, for frequency times severity")
    if data["weight"]:
        data["weight_kind"] = request.weight_kind or "auto"
    draft.roles[target] = f"target ({family}{f', event: {positive}' if positive else ''})"


def parameters(draft: Draft) -> tuple[Content, Params]:
    data = draft.data | {
        kind: [n for n, g in draft.guesses.items() if g.role == kind] for kind in _KINDS
    }
    if draft.chosen("data").get("sample"):
        # A book's keys are its last columns, and prices should not depend on which those are.
        data |= {kind: sorted(data[kind]) for kind in _KINDS}
    data |= {
        "coordinates": draft.coordinates,
        "read": draft.request.read.model_dump(exclude_unset=True),
    }
    places = {column: f"data/raw/{raw_name(file)}" for column, file in draft.files.items()}
    unmapped = [
        n for n in data["categorical"] if n not in {*draft.coordinates, *places, *draft.hierarchies}
    ]
    prefixes = _prefixes(draft.raw, unmapped, draft.request)
    content = starting_params(
        data,
        len(draft.raw.frame),
        draft.split,
        draft.hierarchies,
        prefixes=prefixes,
        places=places,
    )
    content["clean"]["filters"] = draft.filters
    # A protected column is in a list of features only to say what kind it is.
    for kind in ("categorical", "text"):
        asked = names_in(draft.raw, getattr(draft.request, kind))
        content["data"][kind] += [name for name in data.get("protected", []) if name in asked]
    content = apply_settings(content, draft.request.set)
    return content, validated(Params, content, "The options")


def look_at_outcomes(draft: Draft) -> None:
    """Leave out what no quote has, and see what the weights and a column of counts are."""
    params, data = parameters(draft)[1], draft.data
    raw, outcomes = deal_rows(draft.raw, params.data, params.clean, params.split, params.seed)
    training = (outcomes[SPLIT] == "train").to_numpy()
    train, target = raw.rows(training), outcomes[TARGET].to_numpy()[training]
    exposure = outcomes[EXPOSURE].to_numpy()[training] if EXPOSURE in outcomes else None
    find_held(draft, raw, outcomes, params.data)
    guessed = {
        n: g for n, g in draft.guesses.items() if n not in draft.declared and g.role != "ignored"
    }
    for name, doubt in suspects.find_suspects(
        train, params.data, target, exposure, guessed
    ).items():
        warning = f"warning: {doubt.reason}"
        if doubt.kept:
            draft.guesses[name] = Guess(guessed[name].role, f"{warning}; --ignore leaves it out")
            continue
        draft.guesses[name] = Guess("ignored", f"{warning}; --keep uses it all the same")
        amounts = data["family"] == "tweedie" and not data.get("claims") and not data["weight"]
        if (
            amounts
            and guessed[name].role == "numeric"
            and suspects.counts_the_claims(train, name, target)
        ):
            draft.give(name, "claims", "claim counts, for frequency times severity")
    features = [name for name, guess in draft.guesses.items() if guess.role != "ignored"]
    if (
        data.get("weight_kind") == "auto"
        and data["family"] == "bernoulli"
        and features
        and not data.get("trials")
    ):
        columns = (outcomes[name].to_numpy() for name in (TARGET, WEIGHT))
        if looks_like_counts(raw.frame[features + params.data.protected].astype(str), *columns):
            data["weight_kind"] = "count"


def rehearse(draft: Draft, sources: Sources) -> Content:
    """Whatever would stop the first run should stop here, before there is a project."""
    content, params = parameters(draft)
    if not params.data.features:
        raise RatecraftError(
            f"{draft.raw.name} has no column left to use as a feature. Name some with --keep, "
            "--categorical or --text, or add them to the file."
        )
    raw = replace(draft.raw, findings=Findings())
    cleaned = clean_table(raw, params.data, params.clean, params.split, params.seed)
    portfolio, calendar = cleaned.portfolio, cleaned.cleaner.calendar
    if calendar and not params.refit:
        warn_of_an_old_level(draft, calendar, portfolio)
    warn_of_a_trend(draft, raw, portfolio, params.data)
    for graph in params.graphs.values():
        if graph.kind == "neighbours" and graph.column in draft.files:
            build_graph(
                graph,
                portfolio.part("train"),
                _read(sources, draft.files[graph.column], graph.read),
            )
    if weight := draft.data["weight"]:
        table = portfolio.table
        kind = "count" if COPIES in table else "sampling" if SAMPLED in table else "precision"
        content["data"]["weight_kind"] = kind
        guessed = (
            draft.chosen("data").get("weight_kind") or draft.request.weight_kind or "auto"
        ) == "auto"
        draft.roles[weight] = f"weight ({kind}{'; --weight-kind changes that' * guessed})"
    for step in params.clean.transforms.values():
        if step.prefix:
            draft.roles[str(step.source)] = (
                f"categorical (nests in its first {step.prefix} characters)"
            )
    _warn(draft.findings.items + raw.findings.items, draft.raw.name)
    return content


def _warn(findings: list[Finding], file: str) -> None:
    for item in findings:
        if item.action == "warning":
            tell(item.sentence(file))


def _read(sources: Sources, file: Path, settings: ReadSettings) -> RawTable:
    return _heard(sources.table(file.as_posix(), settings))


def _heard(raw: RawTable) -> RawTable:
    """Its warnings come at once: a wrong encoding or header may be what stops the next step."""
    _warn(raw.findings.items, raw.name)
    return replace(raw, findings=Findings())


def _for_claims(read: ReadSettings) -> ReadSettings:
    """The two files are taken to be spelt alike, but not to be laid out alike."""
    return ReadSettings(
        **read.model_dump(exclude_unset=True, exclude={"table", "header_row", "delimiter"})
    )


def _as_set(read: ReadSettings, request: Request, path: str) -> ReadSettings:
    """With what --set puts at that path, which must hold for the first reading too."""
    chosen = section_of(apply_settings({}, request.set), path)
    return validated(ReadSettings, read.model_dump(exclude_unset=True) | chosen, f"--set {path}")


def survey(
    source: Path, request: Request, sources: Sources | None = None
) -> tuple[Content, dict[str, str]]:
    """The parameters, and each column's role in words."""
    sources = sources or Sources()
    try:
        request = replace(request, read=_as_set(request.read, request, "data.read"))
        read = _as_set(_for_claims(request.read), request, "data.claims_file.read")
        tables = read_tables(source, request, sources, read)
        if tables.sample:
            sampled = [(("data", "sample"), tables.sample), (("refit",), True)]
            request = replace(request, id=tables.id, set=[*sampled, *request.set])
        draft, claims = Draft(_heard(tables.policies), raw_name(source), request), tables.claims
        del tables
        guess_roles(draft)
        find_periods(draft)
        # Only now, since the start of cover may give the year as well.
        if (year := str(draft.chosen("data").get("calendar"))) in draft.guesses:
            draft.give(year, "calendar", "calendar year")
        if request.claims_file:
            join(draft, _heard(claims) if claims else _read(sources, request.claims_file, read))
        else:
            name_the_perils(draft, None)
        choose_family(draft)
        split = parameters(draft)[1].split
        find_calendar(draft, split.column if split.method in ("time", "column") else None)
        look_at_outcomes(draft)
        keep_a_lone_year(draft)
        content = rehearse(draft, sources)
    except RatecraftError as error:
        raise RatecraftError(in_terms_of_init(str(error))) from error
    roles = {name: g.role + f" ({g.reason})" * bool(g.reason) for name, g in draft.guesses.items()}
    roles |= draft.roles
    return content, {
        name: roles[name] + draft.remarks.get(name, "") for name in draft.raw.frame if name in roles
    }
