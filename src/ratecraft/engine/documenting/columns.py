"""The role of each column, and whether the model reads it."""

from collections.abc import Iterator

import pandas as pd

from ratecraft.engine.values import FILE, Prepared
from ratecraft.extracts.claims import PAID_CLAIMS
from ratecraft.models.saved import SavedModel
from ratecraft.parameters.schema import Params
from ratecraft.portfolio.settings import DataSettings
from ratecraft.portfolio.table import CURRENT, EXCESS
from ratecraft.ratebook.summary import derived_factors
from ratecraft.reading.raw import RawTable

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


def read_by(model: SavedModel, data: DataSettings) -> set[str | None]:
    """The columns, the user's and ours, that pricing a row takes."""
    cleaner, own = model.cleaner, model.predictor.columns
    sources = cleaner.columns.sources
    read = {*own, *(sources.get(name) for name in own), *map(cleaner.columns.root, own)}
    read |= {data.exposure, data.offset, data.trials}
    read |= set() if data.exposure else {data.start, data.end, data.cancelled}
    read |= set(data.perils.held.values() if data.perils else ())
    capped = model.pricing is not None and model.pricing.has_caps
    return read | ({data.current} if CURRENT in own or capped else set())


def list_columns(params: Params, model: SavedModel) -> pd.DataFrame:
    data, schema, made = params.data, model.cleaner.columns, derived_factors(model.cleaner)
    roles: dict[str, list[str]] = {}
    for name, role in _roles(params):
        roles.setdefault(name, []).append(role)
    made = {name: text for name, text in made.items() if name not in roles}
    roles |= {name: ["made"] for name in schema.columns if name not in roles}
    if data.claims_file:
        made["claim_amount"] = "The amount of the row's claims, from the claims file."
        made["claim_count"] = "The number of the row's claims, from the claims file."
    read, table = read_by(model, data), pd.DataFrame({"column": list(roles)})
    return table.assign(
        role=[", ".join(dict.fromkeys(own)) for own in roles.values()],
        read=["yes" if name in read else "no" for name in roles],
        feature=table["column"].isin(data.features),
        made=[made.get(name) for name in roles],
    )


def unread_columns(prepared: Prepared, named: pd.Series) -> list[str]:
    """A key of params.yaml may spell a header loosely."""
    file = RawTable(pd.DataFrame(columns=prepared.tables[FILE]["column"]), "")
    known = {*map(file.find, named), "claim_count", "claim_amount", EXCESS, PAID_CLAIMS}
    return [name for name in file.frame if name not in known]
