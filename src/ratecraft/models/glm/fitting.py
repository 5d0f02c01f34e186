"""Fitting a GLM: select terms, solve, and turn the coefficients into tables of effects."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import sparse, special

from ratecraft.features.choice import choose_features
from ratecraft.models.glm.design import Draft, block_spans, draft_terms
from ratecraft.models.glm.solver import Solution, Solver
from ratecraft.models.glm.terms import Glm, GraphTerm, LinearTerm, Term
from ratecraft.models.interface import Fit, Resources
from ratecraft.models.settings import GlmSettings
from ratecraft.tables.portfolio import Portfolio


def fit_glm(
    settings: GlmSettings, train: Portfolio, resources: Resources, *, smooth_target: bool = False
) -> Fit[Glm]:
    choice = choose_features(settings, train.schema, resources.embeddings)
    drafts = draft_terms(choice, train, settings)

    def solve(chosen: list[Draft]) -> Solution:
        return Solver(chosen, train, smooth_target=smooth_target).solve(settings, resources.seed)

    tables = {}
    if settings.stepwise != "none":
        drafts, tables["stepwise"] = _stepwise(
            drafts, lambda chosen: solve(chosen).criterion(settings.stepwise, len(train))
        )
    solution = solve(drafts)
    tables["coefficients"] = _coefficients(drafts, solution)
    likelihood = {"parameters": solution.parameters, "log_likelihood": solution.log_likelihood}
    likelihood |= {name: solution.criterion(name, len(train)) for name in ("aic", "bic")}
    tables["likelihood"] = pd.DataFrame([likelihood])
    if solution.path is not None:
        names = tables["coefficients"].iloc[1:]
        path = solution.path.melt(["strength", "chosen", "deviance"], var_name="coefficient")
        path["feature"] = names["feature"].to_numpy()[path["coefficient"].astype(int)]
        tables["path"] = path.astype({"coefficient": int})
    return Fit(_tabulate(drafts, solution), tables)


def _stepwise(
    drafts: list[Draft], score: Callable[[list[Draft]], float]
) -> tuple[list[Draft], pd.DataFrame]:
    """Add features while the criterion falls, then remove likewise (Warnauts, algorithm 4)."""
    chosen: set[int] = set()
    steps = [("start", "", score([]))]
    for action in ("add", "remove"):
        while moves := sorted(chosen if action == "remove" else set(range(len(drafts))) - chosen):
            scores = [score([drafts[i] for i in sorted(chosen ^ {move})]) for move in moves]
            if min(scores) >= steps[-1][2]:
                break
            move = moves[int(np.argmin(scores))]
            chosen ^= {move}
            steps.append((action, drafts[move].term.name, min(scores)))
    table = pd.DataFrame(steps, columns=["step", "feature", "criterion"])
    return [drafts[i] for i in sorted(chosen)], table


def _coefficients(drafts: list[Draft], solution: Solution) -> pd.DataFrame:
    """Estimates with Wald tests. A straight line's slope is per unit of the user's number."""
    names = [("(intercept)", "")]
    units = np.eye(len(solution.coefficients), 1).T
    spreads = np.ones(len(solution.coefficients))
    for draft, block, span in block_spans(drafts):
        names += [(draft.term.name, label) for label in block.labels]
        if isinstance(draft.term, LinearTerm):
            spreads[span.start + 1] = draft.term.scale.spread
            units[0, span.start + 1] = -draft.term.scale.centre / draft.term.scale.spread
    estimate = solution.coefficients / spreads
    variance = np.diag(solution.covariance) / spreads**2
    estimate[0] = units[0] @ solution.coefficients
    variance[0] = units[0] @ solution.covariance @ units[0]
    error = np.sqrt(np.maximum(variance, 1e-300))
    return pd.DataFrame(names, columns=["feature", "term"]).assign(
        estimate=estimate, standard_error=error, p_value=2 * special.ndtr(-np.abs(estimate / error))
    )


def _tabulate(drafts: list[Draft], solution: Solution) -> Glm:
    intercept = float(solution.coefficients[0])
    base_row = np.eye(1, len(solution.coefficients))[0]
    terms: list[Term] = []
    start = 1
    for draft in drafts:
        blocks = [block for block in draft.blocks if block.labels]
        if not blocks:
            continue
        table = sparse.hstack([block.table() for block in blocks], format="csr")
        span = slice(start, start + table.shape[1])
        start = span.stop
        coefficients, covariance = solution.coefficients[span], solution.covariance[span, span]
        effects = table @ coefficients
        average = float(np.average(effects, weights=draft.volume))
        intercept += average
        term = draft.term.model_copy()
        size = len(term.embedding.nodes) if isinstance(term, GraphTerm) else len(effects)
        base_row[span] = table[[int(np.argmax(draft.volume[:size]))]].toarray()[0]
        term.effects, term.volume = effects[:size] - average, draft.volume[:size]
        term.errors = _errors(table[:size], base_row[span], covariance)
        if isinstance(term, LinearTerm):
            term.slope, term.constant = float(coefficients[0]), -average
        elif isinstance(term, GraphTerm):
            _extend_to_new_levels(term, draft, coefficients)
        terms.append(term)
    base_error = float(np.sqrt(max(base_row @ solution.covariance @ base_row, 0)))
    return Glm(intercept=intercept, terms=terms, base_error=base_error)


def _errors(table: sparse.csr_array, base: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    errors = []
    for first in range(0, table.shape[0], 4096):
        part = table[first : first + 4096]
        contrast = part.toarray() - base
        errors.append((contrast * (part @ covariance - base @ covariance)).sum(axis=1))
    return np.sqrt(np.maximum(np.concatenate(errors), 0))


def _extend_to_new_levels(term: GraphTerm, draft: Draft, coefficients: np.ndarray) -> None:
    """A new level gets the part of the effect that its vector explains."""
    vectors = term.embedding.vectors
    if term.by_class:
        classes = term.embedding.classes(vectors)
        term.slopes = np.zeros(len(np.asarray(term.embedding.class_centres)))
        term.slopes[classes] = term.effects
        return
    term.slopes = coefficients[: vectors.shape[1]].copy()
    unexplained = term.effects - vectors @ term.slopes
    term.constant = float(np.average(unexplained, weights=draft.volume[: len(vectors)] + 1e-12))
