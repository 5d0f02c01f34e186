"""Fitting a GLM: draft its terms, select, solve, and turn the coefficients into tables."""

import pandas as pd

from ratecraft.core.errors import RatecraftError
from ratecraft.core.piecewise.values import in_pieces
from ratecraft.features.choice import choose_features
from ratecraft.models.glm.budget.keeping import with_dropped, within_budget
from ratecraft.models.glm.design import Draft, draft_terms
from ratecraft.models.glm.intervals import Uncertainty
from ratecraft.models.glm.shaping.crossing import add_pairs, check_pairs
from ratecraft.models.glm.shaping.finishing import drop_unpriced, finish
from ratecraft.models.glm.shaping.growing import fit_main_effects
from ratecraft.models.glm.shaping.layouts import Layout
from ratecraft.models.glm.shaping.newcomers import with_factors_reopened
from ratecraft.models.glm.solver import Solution, Solver
from ratecraft.models.glm.stepwise import price_of_a_parameter, select_terms
from ratecraft.models.glm.tabulating import add_intervals, solved_glm
from ratecraft.models.glm.terms import Glm, LevelTerm
from ratecraft.models.interface import Fit, Resources
from ratecraft.models.settings import GlmSettings
from ratecraft.portfolio.table import Portfolio


def fit_glm(
    settings: GlmSettings,
    train: Portfolio,
    resources: Resources,
    *,
    intervals: bool = True,
    merged: bool = True,
    noisy: bool = True,
    earlier: Fit[Glm] | None = None,
) -> Fit[Glm]:
    """A GLM that is part of another model can do without `intervals`, and need not be `merged`.
    It then keeps its weak factors too, which cost entries but no accuracy.

    Outcomes are not `noisy` if they are another model's prices.

    An `earlier` fit sets the factors, pairs, bands, groups and the strength of a lasso or ridge.
    """
    choice = choose_features(settings, train.schema, resources.embeddings)
    given, layout, selected = settings, None, settings.stepwise != "none"
    if in_pieces(train) and settings.penalty not in ("auto", "none"):
        raise RatecraftError(
            f"`penalty: {settings.penalty}` needs all rows in memory, so it cannot be refitted "
            "beyond data.sample. Use `penalty: auto` or `none`, or set refit: false."
        )
    if earlier is not None:
        shapes = earlier.predictor
        if settings.compacts and noisy and settings.max_entries is None:
            shapes = with_factors_reopened(shapes, train, choice.categorical, settings.max_levels)
        layout = Layout(shapes, train)
        if settings.compacts or selected:
            choice = choice.only(layout.keeps)
        settings = layout.settings(settings, earlier.tables)
    drafts = draft_terms(choice, train, settings, layout)
    solver, tables = Solver(train, settings, resources.seed, noisy=noisy), {}
    check_pairs(solver, drafts)
    untested = set(train.schema.grouped)
    untested |= {
        name
        for name, rule in settings.factors.items()
        if rule.max_bands and not rule.bands and name in choice.numeric
    }
    if settings.stepwise != "none":
        ruled = {name for name, rule in settings.factors.items() if rule.moves_prices}
        ruled |= settings.named_factors
        kept = frozenset(n for n, draft in enumerate(drafts) if draft.name in ruled)
        drafts, tables["stepwise"] = select_terms(solver, drafts, kept)
    if selected:
        untested = {draft.name for draft in drafts}
    screened = merged and layout is None and not selected
    solution, tried = fit_main_effects(solver, drafts, screened=screened)
    solution, candidates = add_pairs(solver, solution, drafts, resources.seed, layout)
    tables |= candidates
    model = solved_glm(solution)
    untested |= finish(model, solver, solution, layout, merged=merged)
    if settings.max_entries is not None:
        whole, model = model, within_budget(model, solution, given, train, layout)
        if earlier is None and model is not whole:
            # What is left is fitted again, so that it stands in for what was dropped.
            drop_unpriced(model, solution, train, compact=True)
            first = Fit(model, tables)
            again = fit_glm(
                given, train, resources, intervals=intervals, noisy=noisy, earlier=first
            )
            tables = with_dropped(tables, again.predictor) | again.tables
            return Fit(again.predictor, _with_factors(tables, tried, again.predictor))
    steered = any(rule.moves_prices for rule in settings.factors.values())
    model.classical = settings.penalty == "none" and not (untested & {*model.columns} or steered)
    if intervals:
        uncertainty = Uncertainty(solver, solution)
        tables["coefficients"] = add_intervals(model, solution, uncertainty, untested)
        if not in_pieces(train):
            tables["likelihood"] = _likelihood(solver, solution, uncertainty.dispersion.own)
        if solution.path is not None:
            tables["path"] = _path(solution.path, tables["coefficients"])
        if settings.factors:
            tables["orders"] = _orders(drafts)
    drop_unpriced(model, solution, train, compact=settings.compacts)
    return Fit(model, _with_factors(tables, tried, model))


def _with_factors(
    tables: dict[str, pd.DataFrame], tried: pd.DataFrame | None, model: Glm
) -> dict[str, pd.DataFrame]:
    """A jump or a pair may have brought a factor back, and merging may have dropped one."""
    if tried is None:
        return tables
    kept = tried["feature"].isin([term.name for term in model.terms])
    return tables | {"factors": tried.assign(kept=kept)}


def _likelihood(solver: Solver, solution: Solution, dispersion: float) -> pd.DataFrame:
    value, rows = solver.likelihood.value(solution.link, dispersion), solver.likelihood.rows
    record = {"parameters": solution.parameters, "log_likelihood": value}
    for name in ("aic", "bic"):
        record[name] = -2 * value + price_of_a_parameter(name, rows) * solution.parameters
    return pd.DataFrame([record | {"dispersion": dispersion, "quirk": solver.likelihood.quirk}])


def _path(wide: pd.DataFrame, coefficients: pd.DataFrame) -> pd.DataFrame:
    names = coefficients["feature"].tolist()[1:]
    path = wide.melt(["strength", "chosen", "deviance"], var_name="coefficient")
    path = path.astype({"coefficient": int})
    return path.assign(feature=[names[place] for place in path["coefficient"]])


def _orders(drafts: list[Draft]) -> pd.DataFrame:
    """The order that each monotone category was given."""
    records = []
    for draft in drafts:
        rule, chain = draft.steering.rule, draft.steering.chain
        if chain is not None and isinstance(draft.term, LevelTerm):
            rising = chain[:: -1 if rule.monotone == "decreasing" else 1]
            labels = draft.term.index.labels
            records.append((draft.name, f"[{', '.join(labels[entry] for entry in rising)}]"))
    return pd.DataFrame(records, columns=["factor", "order"])
