"""The facts about one deployed model that its document gives, and the report does not."""

from collections.abc import Iterator

import pandas as pd

from ratecraft.cleaning.cleaner import Cleaner
from ratecraft.core.settings import Settings
from ratecraft.engine.review import relativities_without_premiums
from ratecraft.engine.values import FILE, Prepared
from ratecraft.exports.scorecard import compute_scorecard
from ratecraft.exports.tables import tariff_table
from ratecraft.future.remarks import described
from ratecraft.models.glm.terms import Glm
from ratecraft.models.saved import SavedModel
from ratecraft.models.settings import BlendSettings, rules_of
from ratecraft.parameters.reference import descriptions, flow
from ratecraft.parameters.schema import Params
from ratecraft.portfolio.settings import DataSettings
from ratecraft.portfolio.table import CURRENT
from ratecraft.ratebook.building import build_book
from ratecraft.ratebook.distillation import is_tables, tabulate
from ratecraft.ratebook.evidence import compute_evidence
from ratecraft.ratebook.summary import derived_factors
from ratecraft.report.document.dossier import Dossier, Origin
from ratecraft.report.results import Results
from ratecraft.report.settings import DocumentSettings

# By the key of `data` that names the column.
_ROLES = {
    "target": "target",
    "id": "id",
    "exposure": "exposure",
    "start": "start of cover",
    "end": "end of cover",
    "cancelled": "cancellation",
    "item": "insured item",
    "year": "year of cover",
    "calendar": "year of experience",
    "period": "period",
    "weight": "weight",
    "trials": "trials",
    "offset": "offset",
    "claims": "count of claims",
    "current": "today's price",
    "truth": "simulated truth",
    "protected": "protected",
    "numeric": "number",
    "categorical": "category",
    "text": "text",
    "dates": "date",
}
_OF_CLAIMS = {
    "id": "id",
    "amount": "amount",
    "claim": "number",
    "date": "date of loss",
    "valued": "valuation",
    "reported": "date of report",
    "paid": "date of payment",
    "cover": "cover",
}
_NONE = "None."


def _roles(params: Params) -> Iterator[tuple[str, str]]:
    data = params.data
    for key, role in _ROLES.items():
        named = getattr(data, key, None) or []
        yield from ((name, role) for name in ([named] if isinstance(named, str) else named))
    for level, pair in data.coordinates.items():
        yield from ((name, f"place of {level}") for name in pair)
    if perils := data.perils:
        yield from ((name, "peril") for name in filter(None, [perils.column, *perils.amounts]))
        yield from ((name, f"holds {peril}") for peril, name in perils.held.items())
    for key, role in _OF_CLAIMS.items():
        if name := getattr(data.claims_file, key, None):
            yield name, f"claim's {role}"
    yield from ((rule.column, "filter") for rule in params.clean.filters)
    yield from [(params.split.column or "", "split")] * bool(params.split.column)


def _read_by(model: SavedModel, data: DataSettings) -> set[str | None]:
    """The columns, the user's and ours, that pricing a row takes."""
    cleaner, own = model.cleaner, model.predictor.columns
    sources = cleaner.columns.sources
    read = {*own, *(sources.get(name) for name in own), *map(cleaner.columns.root, own)}
    read |= {data.exposure, data.offset, data.trials}
    read |= set() if data.exposure else {data.start, data.end, data.cancelled}
    read |= set(data.perils.held.values() if data.perils else ())
    capped = model.pricing is not None and model.pricing.has_caps
    return read | ({data.current} if CURRENT in own or capped else set())


def _columns(params: Params, model: SavedModel) -> pd.DataFrame:
    data, schema, made = params.data, model.cleaner.columns, derived_factors(model.cleaner)
    roles: dict[str, list[str]] = {}
    for name, role in _roles(params):
        roles.setdefault(name, []).append(role)
    made = {name: text for name, text in made.items() if name not in roles}
    roles |= {name: ["made"] for name in schema.columns if name not in roles}
    if data.claims_file:
        made["claim_amount"] = "The amount of the row's claims, from the claims file."
        made["claim_count"] = "The number of the row's claims, from the claims file."
    read, table = _read_by(model, data), pd.DataFrame({"column": list(roles)})
    return table.assign(
        role=[", ".join(dict.fromkeys(own)) for own in roles.values()],
        read=["yes" if name in read else "no" for name in roles],
        feature=table["column"].isin(data.features),
        made=[made.get(name) for name in roles],
    )


def _gaps(cleaner: Cleaner, read: set[str | None]) -> str:
    if cleaner.imputer is None:
        return ""
    if cleaner.imputer.method != "median":
        return f"They are filled from the training rows, by {cleaner.imputer.method}."
    medians = zip(cleaner.imputer.columns, cleaner.imputer.medians, strict=True)
    each = "; ".join(f"{name} {value:,.10g}" for name, value in medians if name in read)
    return each and f"A gap takes the median of the training rows: {each}."


def _adjustments(params: Params, model: SavedModel) -> dict[str, str]:
    """Every kind has a line, so that a reader can tell what was not done."""
    cleaner, clean, long_run = model.cleaner, params.clean, model.long_run
    losses = [
        f"{f'{peril.name}: capped' if peril.name else 'Capped'} at {peril.threshold:,.0f}, and "
        f"loaded by {peril.loading - 1:.1%}."
        for peril in (cleaner.losses.perils if cleaner.losses else [])
        if peril.threshold
    ]
    if cleaner.large_loss:
        losses.append(f"What a claim costs above {cleaner.large_loss:,.0f} is left out.")
    if losses and model.refitted:
        losses.append("The refit works these out on every row; those below are from training rows.")
    caps = {"exposure": clean.max_exposure, "target": clean.max_target}
    transforms = {
        name: own.model_dump(exclude_defaults=True) for name, own in clean.transforms.items()
    }
    ruled = dict.fromkeys(name for name, _ in rules_of(params.models[model.name]))
    method, formula = params.calibration.apply, params.pricing
    lines = {
        "Missing numbers": _gaps(cleaner, _read_by(model, params.data)),
        "Transforms": "; ".join(f"{name}: {flow(own)}" for name, own in transforms.items()),
        "Caps on exposure or target": " ".join(
            f"The {key} is capped at {cap:,g}." for key, cap in caps.items() if cap is not None
        ),
        "Large losses": " ".join(losses),
        "Level of each year": cleaner.calendar and cleaner.calendar.described(cleaner.family),
        "Development and trend": cleaner.future and described(cleaner.future),
        "Rules on factors": ruled and f"On {', '.join(ruled)}: see Relativities and rules.",
        "Recalibration": method != "none" and f"By the method {method}, on validation rows.",
        "Long-run default rate": long_run and f"Probabilities average {100 * long_run.rate:g}%.",
        "Premium": model.no_premium
        or (formula and flow(formula.model_dump(exclude_defaults=True, exclude={"model"}))),
    }
    idle = ["Premium", "Large losses"] if cleaner.family.name == "bernoulli" else []
    idle = idle or ["Long-run default rate"]
    return {key: str(line or _NONE) for key, line in lines.items() if key not in idle}


def _settings(
    place: str, section: Settings, keys: list[str] | None = None, *, defaults: bool = True
) -> Iterator[tuple[str, str, str, str]]:
    """Those of a section within it are listed only where they are set."""
    meanings = descriptions(type(section))
    for key in keys or sorted(type(section).model_fields, key=lambda name: name != "kind"):
        value, given = getattr(section, key), key in section.model_fields_set
        if isinstance(value, Settings):
            yield from _settings(f"{place}{key}.", value, defaults=False)
        elif key != "factors" and (given or key == "kind" or (defaults and value not in ([], {}))):
            shown = "unset" if value is None else flow(section.model_dump(mode="json")[key])
            meaning = meanings.get(key, "").replace("`", "")
            yield place + key, shown, "params" if given else "default", meaning


def _choices(params: Params, name: str, members: list[str]) -> pd.DataFrame:
    rows = [*_settings(f"{name}.", params.models[name])]
    for member in members:
        rows += _settings(f"{member}.", params.models[member], defaults=False)
    scored = ["scorecard", "grades"] * (params.data.family == "bernoulli")
    for key in ("split", "choice", "calibration", *scored):
        if (section := getattr(params, key)) is not None:
            rows += _settings(f"{key}.", section)
    rows += _settings("", params, ["refit", "seed"])
    return pd.DataFrame(rows, columns=["key", "value", "source", "meaning"])


def _limits(params: Params, model: SavedModel) -> list[str]:
    limits = [
        "A number beyond the range that the model learnt from is priced as the nearer end of that "
        "range. A new level takes the average, unless a graph places it. predict notes both."
    ]
    if params.split.method != "time":
        limits.append(
            "The test rows were not chosen by time, so no figure here shows how the model does in "
            "a later period. ratecraft monitor checks later rows."
        )
    if model.refitted:
        limits.append("The deployed refit has seen every row, so no rows are left to test it on.")
    if is_tables(model):
        limits += [f"In exports: {own}" for own in build_book(model, tabulate(model)).limits]
    else:
        limits.append(
            "The model is not made of tables, so an export only imitates it. ratecraft export "
            "says how much that loses."
        )
    return [*limits, "This document states measures. It claims no compliance with any law."]


def _entries(model: SavedModel, prepared: Prepared) -> pd.DataFrame:
    if not is_tables(model):
        return pd.DataFrame()
    tabulated = tabulate(model).in_steps()
    book = build_book(model, tabulated)
    if model.cleaner.family.name != "bernoulli" or book.anchor is not None:
        return tariff_table(book)
    evidence = compute_evidence(tabulated.parts[""], model.cleaner, prepared.fitted_rows(model))
    return compute_scorecard(book, evidence).bins


def compile_dossier(
    params: Params,
    results: Results,
    prices: dict[str, SavedModel],
    prepared: Prepared,
    text: DocumentSettings,
    origin: Origin,
) -> Dossier:
    name = results.champion
    model, settings, members = prices[name], params.models[name], []
    if isinstance(settings, BlendSettings):
        members = results.models[name]["weights"].query("weight > 0")["member"].tolist()
    columns, relativities = _columns(params, model), pd.DataFrame()
    if not results.review:
        relativities = relativities_without_premiums(results, prices, prepared, params.seed)
    known = {*columns["column"], "claim_count", "claim_amount"}
    kind = descriptions(type(settings))["kind"]
    return Dossier(
        text=text,
        origin=origin,
        kind=f"{name} is {kind[0].lower()}{kind[1:]}",
        members=members,
        columns=columns,
        unread=[own for own in prepared.tables[FILE]["column"] if own not in known],
        adjustments=_adjustments(params, model),
        choices=_choices(params, name, members),
        relativities=relativities,
        is_tables=isinstance(model.predictor, Glm) and is_tables(model),
        entries=_entries(model, prepared),
        limits=_limits(params, model),
    )
