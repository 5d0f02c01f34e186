"""Fitting a GLM: draft its terms, select, solve, and turn the coefficients into tables."""

import pandas as pd

from ratecraft.features.choice import choose_features
from ratecraft.models.glm.design import block_spans, draft_terms
from ratecraft.models.glm.intervals import Uncertainty
from ratecraft.models.glm.solver import Solution, Solver
from ratecraft.models.glm.stepwise import price_of_a_parameter, select_terms
from ratecraft.models.glm.tabulating import add_intervals, tabulate
from ratecraft.models.glm.terms import Glm
from ratecraft.models.interface import Fit, Resources
from ratecraft.models.settings import GlmSettings
from ratecraft.tables.portfolio import Portfolio


def fit_glm(
    settings: GlmSettings, train: Portfolio, resources: Resources, *, intervals: bool = True
) -> Fit[Glm]:
    """Without `intervals` there are no tables either, for a GLM that is part of something else."""
    choice = choose_features(settings, train.schema, resources.embeddings)
    drafts = draft_terms(choice, train, settings)
    solver, tables = Solver(train, settings, resources.seed), {}
    untested = train.schema.grouped
    if settings.stepwise != "none":
        drafts, tables["stepwise"] = select_terms(solver, drafts)
        untested = [draft.term.name for draft in drafts]
    solution = solver.solve(drafts)
    model = tabulate(solution)
    model.classical = settings.penalty == "none" and not set(untested) & set(model.columns)
    if intervals:
        uncertainty = Uncertainty(solver, solution)
        tables["coefficients"] = add_intervals(model, solution, uncertainty, untested)
        tables["likelihood"] = _likelihood(solver, solution, uncertainty.dispersion.own)
        if solution.path is not None:
            tables["path"] = _path(solution, solution.path)
    model.terms = [term for term in model.terms if len(term.effects) > 1 or term.kind == "linear"]
    link = model.link(train.table)
    if settings.penalty != "none" if settings.balance is None else settings.balance:
        shift = train.balancing_shift(link)
        model.intercept, link = model.intercept + shift, link + shift
    return Fit(model, tables, None if settings.fit_on_validation else link)


def _likelihood(solver: Solver, solution: Solution, dispersion: float) -> pd.DataFrame:
    value, rows = solver.likelihood.value(solution.link, dispersion), solver.likelihood.rows
    record = {"parameters": solution.parameters, "log_likelihood": value}
    for name in ("aic", "bic"):
        record[name] = -2 * value + price_of_a_parameter(name, rows) * solution.parameters
    return pd.DataFrame([record | {"dispersion": dispersion}])


def _path(solution: Solution, wide: pd.DataFrame) -> pd.DataFrame:
    names = [d.term.name for d, block, _ in block_spans(solution.drafts) for _ in block.labels]
    path = wide.melt(["strength", "chosen", "deviance"], var_name="coefficient")
    path = path.astype({"coefficient": int})
    return path.assign(feature=[names[place] for place in path["coefficient"]])
