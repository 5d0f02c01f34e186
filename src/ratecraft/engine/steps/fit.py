"""Fit one model with the test rows held out, and again on every row if that is asked for."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from ratecraft.core.errors import RatecraftError
from ratecraft.core.workers import ClusterSettings, connect
from ratecraft.engine.values import EVERY_ROW, Fitted, OpenBook, Prepared
from ratecraft.engine.versions import installed_versions
from ratecraft.models.fitting import fit_model
from ratecraft.models.interface import Fit, Resources
from ratecraft.models.reasons import ListedRule
from ratecraft.models.saved import SavedModel
from ratecraft.models.settings import networks_of
from ratecraft.parameters.schema import Params
from ratecraft.portfolio.table import Portfolio


def _links(fit: Fit[Any], parts: dict[str, Portfolio]) -> dict[str, np.ndarray]:
    """The first part holds the rows that it was fitted on."""
    known = {} if fit.training_link is None else {next(iter(parts)): fit.training_link}
    return {
        split: known[split] if split in known else fit.predictor.link(part.table)
        for split, part in parts.items()
    }


def _rules(fit: Fit[Any]) -> list[ListedRule]:
    records = fit.tables["rules"].to_dict("records") if "rules" in fit.tables else []
    return [ListedRule.model_validate(record) for record in records]


def _fit(
    params: Params,
    name: str,
    prepare: Callable[[], Prepared],
    resources: Resources,
    open_book: OpenBook | None = None,
) -> Fitted:
    settings, prepared = params.models[name], prepare()
    cleaner, parts = prepared.cleaner, prepared.portfolio.parts()
    # Where the table is read from disk, it need not stay in memory beside its parts.
    del prepared
    pa.default_memory_pool().release_unused()
    # An estimator fits a GLM on every row, and a GLM reads no validation rows.
    validation = parts.get("validation", parts["train"])
    fit = fit_model(settings, parts["train"], validation, resources)
    model = SavedModel(name=name, cleaner=cleaner, predictor=fit.predictor, rules=_rules(fit))
    fitted = Fitted(model, fit.tables | {"versions": installed_versions()}, _links(fit, parts))
    if fit.automatic is not None:
        automatic = SavedModel(name=name, cleaner=cleaner, predictor=fit.automatic)
        fitted = replace(fitted, automatic=automatic)
    if not params.refit:
        return fitted
    parts.clear()
    cleaner, parts[EVERY_ROW] = (prepared := prepare()).for_refit()
    if open_book and prepared.is_partial:
        with open_book(prepared) as book:
            rows = book.rows(cleaner, fit.predictor.columns)
            fit = replace(fit_model(settings, rows, validation, resources, fit), training_link=None)
    else:
        del prepared
        fit = fit_model(settings, parts[EVERY_ROW], validation, resources, fit)
    refit = SavedModel(
        name=name, cleaner=cleaner, predictor=fit.predictor, refitted=True, rules=_rules(fit)
    )
    return replace(fitted, links=fitted.links | _links(fit, parts), refit=refit)


def fit_single(
    params: Params,
    name: str,
    prepare: Callable[[], Prepared],
    resources: Resources,
    open_book: OpenBook | None = None,
) -> Fitted:
    """Any model but a blend."""
    with connect(params.cluster if networks_of(params.models[name]) else ClusterSettings()) as pool:
        try:
            return _fit(params, name, prepare, replace(resources, workers=pool), open_book)
        except RatecraftError as error:
            raise RatecraftError(f"models.{name}: {error}") from error
