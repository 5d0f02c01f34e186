"""The adjustments, choices, limits and tables of one model."""

from collections.abc import Iterator

import pandas as pd

from ratecraft.cleaning.cleaner import Cleaner
from ratecraft.cleaning.settings import CleanSettings
from ratecraft.core.settings import Settings
from ratecraft.engine.documenting.columns import list_columns, read_by, unread_columns
from ratecraft.engine.review import relativities_without_premiums
from ratecraft.engine.values import Prepared
from ratecraft.exports.scorecard import compute_scorecard
from ratecraft.exports.tables import tariff_table
from ratecraft.future.remarks import described
from ratecraft.models.glm.terms import Glm
from ratecraft.models.reasons import ListedRule
from ratecraft.models.saved import SavedModel
from ratecraft.models.settings import BlendSettings
from ratecraft.parameters.reference import descriptions, flow
from ratecraft.parameters.schema import Params
from ratecraft.ratebook.building import build_book
from ratecraft.ratebook.distillation import is_tables, tabulate
from ratecraft.ratebook.evidence import compute_evidence
from ratecraft.ratebook.summary import how_to_price
from ratecraft.report.document.dossier import Dossier, Origin
from ratecraft.report.results import Results
from ratecraft.report.settings import DocumentSettings

_NONE = "None."
_LISTED_APART = ("factors", "edits", "transforms")


def _gaps(cleaner: Cleaner, read: set[str | None]) -> str:
    if cleaner.imputer is None:
        return ""
    if cleaner.imputer.method != "median":
        return f"They are filled from the training rows, by {cleaner.imputer.method}."
    medians = zip(cleaner.imputer.columns, cleaner.imputer.medians, strict=True)
    each = "; ".join(f"{name} {value:,.10g}" for name, value in medians if name in read)
    return each and f"A gap takes the median of the training rows: {each}."


def _outliers(clean: CleanSettings) -> str:
    fate = "left out" if clean.remove_outliers else "kept"
    return f"Training rows are flagged by {clean.outliers}, and {fate}." * (
        clean.outliers != "none"
    )


def _adjustments(params: Params, model: SavedModel, rules: list[ListedRule]) -> dict[str, str]:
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
        losses.append("These are from every row. Elsewhere they are from the training rows.")
    caps = {"exposure": clean.max_exposure, "target": clean.max_target}
    transforms = {
        name: own.model_dump(exclude_defaults=True) for name, own in clean.transforms.items()
    }
    ruled, method = dict.fromkeys(rule.factor for rule in rules), params.calibration.apply
    years = cleaner.calendar and cleaner.calendar.described(cleaner.family)
    lines = {
        "Missing numbers": _gaps(cleaner, read_by(model, params.data)),
        "Outliers": _outliers(clean),
        "Transforms": "; ".join(f"{name}: {flow(own)}" for name, own in transforms.items()),
        "Caps on exposure or target": " ".join(
            f"The {key} is capped at {cap:g}." for key, cap in caps.items() if cap is not None
        ),
        "Offset": cleaner.offset and f"{cleaner.offset} is a known factor, and is not fitted.",
        "Large losses": " ".join(losses),
        "Level of each year": years and years + " This is from every row." * model.refitted,
        "Development and trend": cleaner.future and described(cleaner.future),
        "Rules and edits": ruled and f"On {', '.join(ruled)}: see Relativities and rules.",
        "Recalibration": method != "none" and f"By the method {method}, on validation rows.",
        "Long-run default rate": long_run
        and f"All odds are scaled, so that probabilities average {100 * long_run.rate:g}%.",
        "Premium": model.no_premium
        or (model.pricing and "By the settings of pricing, under Method and choices. See Impact."),
    }
    bernoulli = cleaner.family.name == "bernoulli"
    idle = ["Premium", "Large losses"] if bernoulli else ["Long-run default rate"]
    return {key: str(line or _NONE) for key, line in lines.items() if key not in idle}


def _settings(
    place: str, section: Settings, keys: list[str] | None = None, *, defaults: bool = True
) -> Iterator[tuple[str, str, bool, str]]:
    """Those of a section within it are listed only where they are set."""
    meanings = descriptions(type(section))
    for key in keys or sorted(type(section).model_fields, key=lambda name: name != "kind"):
        value, given = getattr(section, key), key in section.model_fields_set
        wanted = key not in _LISTED_APART and (given or defaults or key == "kind")
        if isinstance(value, Settings):
            yield from _settings(f"{place}{key}.", value, defaults=False)
        elif wanted and value not in (None, [], {}):
            shown = flow(section.model_dump(mode="json", exclude_unset=given)[key])
            yield place + key, shown, given, meanings.get(key, "").replace("`", "")


def _choices(params: Params, name: str, members: list[str]) -> pd.DataFrame:
    rows = [*_settings(f"{name}.", params.models[name])]
    for member in members:
        rows += _settings(f"{member}.", params.models[member], defaults=False)
    scored = ["scorecard", "grades"] * (params.data.family == "bernoulli")
    for key in ("clean", "split", "choice", "calibration", "pricing", *scored):
        if (section := getattr(params, key)) is not None:
            rows += _settings(f"{key}.", section)
    rows += _settings("", params, ["refit", "seed"])
    return pd.DataFrame(rows, columns=["key", "value", "given", "meaning"])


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


def _tables(model: SavedModel, prepared: Prepared) -> tuple[pd.DataFrame, str]:
    """The entries of a model that is tables, and how they give a price."""
    tabulated = tabulate(model).in_steps()
    book, how = build_book(model, tabulated), how_to_price(model.cleaner, tabulated)
    if book.anchor is not None:
        how += f" That is for a row without {book.anchor.column.name}. Others start from it."
    if model.cleaner.family.name != "bernoulli" or book.anchor is not None:
        return tariff_table(book), how
    evidence = compute_evidence(tabulated.parts[""], model.cleaner, prepared.fitted_rows(model))
    return compute_scorecard(book, evidence).bins, how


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
    columns, relativities = list_columns(params, model), pd.DataFrame()
    if not results.review:
        relativities = relativities_without_premiums(results, prices, prepared, params.seed)
    rules = [rule for own in (name, *members) for rule in prices[own].rules]
    entries, how = _tables(model, prepared) if is_tables(model) else (pd.DataFrame(), "")
    kind = descriptions(type(settings))["kind"]
    return Dossier(
        text=text,
        origin=origin,
        kind=f"This document is of {name}, {kind[0].lower()}{kind[1:]}",
        members=members,
        columns=columns,
        unread=unread_columns(prepared, columns["column"]),
        adjustments=_adjustments(params, model, rules),
        choices=_choices(params, name, members),
        relativities=relativities,
        is_tables=isinstance(model.predictor, Glm) and is_tables(model),
        entries=entries,
        how_to_price=how,
        limits=_limits(params, model),
    )
