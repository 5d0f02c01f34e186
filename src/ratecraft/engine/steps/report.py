"""Choose the champion, and gather all that the report shows."""

import io
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from functools import cache

import pandas as pd
from ruamel.yaml import YAML

from ratecraft.cleaning.cleaner import Cleaner
from ratecraft.cleaning.refitting import at_levels_of
from ratecraft.engine.champion import rank_models, scored_from
from ratecraft.engine.fairness import fairness_tables, premiums_by_group
from ratecraft.engine.impact import has_current, impact_tables, score_current, stability_table
from ratecraft.engine.needs import reported_params
from ratecraft.engine.pooling import OutOfFold, judge_pooled
from ratecraft.engine.review import review_of, review_tables
from ratecraft.engine.values import EVERY_ROW, FOLDS, OUT_OF_FOLD, Fitted, Made, OpenBook, Prepared
from ratecraft.evaluation.bridge import compute_bridge
from ratecraft.evaluation.comparison import (
    compute_difference,
    compute_double_lift,
    compute_leaderboard,
)
from ratecraft.evaluation.explaining.territories import compute_layout
from ratecraft.evaluation.metrics import compute_lorenz, compute_metrics
from ratecraft.evaluation.perils import compute_parts
from ratecraft.evaluation.profiles import compute_profiles, compute_split_sizes
from ratecraft.evaluation.scored import Scored
from ratecraft.graphs.embedding import LevelEmbedding
from ratecraft.graphs.structure import LevelGraph
from ratecraft.models.obedience import in_words, rules_broken, rules_obeyed
from ratecraft.models.saved import SavedModel
from ratecraft.parameters.schema import Params
from ratecraft.portfolio.table import TRUTH, Portfolio
from ratecraft.pricing.policies import Policies
from ratecraft.report.page import render_page
from ratecraft.report.results import BY_FOLD, Results, Tables


@dataclass(frozen=True)
class Evidence:
    """What the other steps made, by name."""

    prepared: Prepared
    graphs: Mapping[str, Made[LevelGraph]]
    embeddings: Mapping[str, LevelEmbedding]
    autoencoders: dict[str, Tables]
    fits: Mapping[str, Fitted]
    calibrations: Mapping[str, Made[SavedModel]]
    explanations: Mapping[str, Tables]
    searches: Tables
    book: Callable[[], Policies]
    whole_book: OpenBook
    folds: OutOfFold | None = None


@dataclass(frozen=True)
class Report:
    results: Results
    page: str
    test: Portfolio
    scored: dict[str, Scored]
    """Each model's predictions for the test rows."""
    out_of_fold: tuple[Portfolio, dict[str, Scored]] | None = None
    """With `split.folds`, the same for all rows."""


def _given_up(params: Params, models: dict[str, Tables], scored: dict[str, Scored]) -> pd.DataFrame:
    """Each automatic tariff against the first blend."""
    blends = [name for name, model in params.models.items() if model.kind == "blend"][:1]
    return pd.DataFrame(
        asdict(compute_difference(scored[name], scored[blend])) | {"model": name, "blend": blend}
        for blend in blends
        for name, tables in models.items()
        if "candidates" in tables
    )


def _embedding_tables(embedding: LevelEmbedding, graph: Made[LevelGraph]) -> Tables:
    return graph.tables | {
        "layout": compute_layout(embedding),
        "elbow": pd.DataFrame(list(embedding.inertias.items()), columns=["classes", "inertia"]),
    }


def _elbows(cleaner: Cleaner) -> pd.DataFrame:
    records = [
        (step.name, count, inertia, count == len(set(step.groups.values())))
        for step in cleaner.steps
        for count, inertia in step.inertias.items()
        if step.groups is not None
    ]
    return pd.DataFrame(records, columns=["feature", "groups", "inertia", "chosen"])


def _references(portfolio: Portfolio, rows: Portfolio, folds: OutOfFold | None) -> pd.DataFrame:
    flat = Scored.of(rows, portfolio.part("train").balancing_shift())
    if folds is not None:
        flat = replace(flat, prediction=folds.pooled.flat)
    deviances = {"flat": flat.deviance}
    if TRUTH in rows.table:
        deviances["truth"] = replace(flat, prediction=rows.table[TRUTH].to_numpy()).deviance
    return pd.DataFrame(list(deviances.items()), columns=["model", "deviance"])


def _parameters(params: Params) -> str:
    stream = io.StringIO()
    yaml = YAML(typ="safe", pure=True)
    yaml.width, yaml.sort_base_mapping_type_on_output = 110, False  # type: ignore[assignment]
    yaml.dump(reported_params(params), stream)
    return stream.getvalue()


def _provenance(params: Params, prepared: Prepared, fits: Mapping[str, Fitted]) -> dict[str, str]:
    """A cached model may have been fitted elsewhere, or before an upgrade."""
    models: dict[str, list[str]] = {}
    for name, fitted in fits.items():
        versions = ", ".join(map(" ".join, fitted.tables["versions"].itertuples(index=False)))
        models.setdefault(versions, []).append(name)
    return {
        "Data": ", ".join([params.data.path, *params.data.further_files]),
        "SHA-256 of the data": ", ".join(prepared.checksums),
    } | {f"What fitted {', '.join(names)}": versions for versions, names in models.items()}


def _bridge(prepared: Prepared, fitted: Fitted) -> Tables:
    """Of the fit that gives the prices."""
    if prepared.cleaner.future is None:
        return {}
    if fitted.refit is None:
        train = prepared.portfolio.part("train")
        return compute_bridge(prepared.cleaner, train, fitted.links["train"])
    rows = at_levels_of(fitted.refit.cleaner, prepared.portfolio)
    return compute_bridge(fitted.refit.cleaner, rows, fitted.links[EVERY_ROW])


def make_report(params: Params, evidence: Evidence, subject: str | None = None) -> Report:
    """`subject` takes the champion's place, for the document of another model."""
    prepared, fits, portfolio = evidence.prepared, evidence.fits, evidence.prepared.portfolio
    models = {
        name: fits[name].tables | evidence.calibrations[name].tables | evidence.explanations[name]
        for name in params.models
    }
    default = (ranked := rank_models(params, models, portfolio))[0]
    champion, *others = dict.fromkeys([subject or default, *ranked])
    test, folds = portfolio.part("test"), evidence.folds
    judged, compared = champion, dict(models)
    if folds is not None and champion == default and set(folds.champions) != {champion}:
        # Most rows had a say in the champion, so each is judged on its own fold's instead.
        judged = BY_FOLD
        compared[judged] = judge_pooled(params, folds.pooled, folds.prices)
        compared[judged]["training"] = models[champion]["training"]
    rows = test if folds is None else folds.pooled.rows
    scored = scored_from(rows, compared, "predictions" if folds is None else OUT_OF_FOLD)
    embeddings = {
        name: _embedding_tables(evidence.embeddings[name], evidence.graphs[settings.graph])
        for name, settings in params.embeddings.items()
    }
    mapped = [
        own["summary"]["column"][0] for own in embeddings.values() if "latitude" in own["layout"]
    ]
    rival, current, board = next(iter(others), None), None, dict(scored)
    if has_current(rows):
        rival = current = f"current ({params.data.current})"
        board[current] = score_current(rows, scored[judged])
        for name, tables in compared.items():
            tables |= impact_tables(rows, scored[name], mapped)
    tables = prepared.tables | {
        "splits": compute_split_sizes(portfolio),
        "profiles": compute_profiles(portfolio.part("train")),
        "leaderboard": compute_leaderboard(board, judged),
        "given_up": _given_up(params, models, scored),
        "elbows": _elbows(prepared.cleaner),
        "references": _references(portfolio, rows, folds),
        "stability": stability_table(params, portfolio, fits, champion),
    }
    if portfolio.schema.perils:
        prices = models[champion]["predictions"]["prediction"]
        tables["parts"] = compute_parts(fits[champion].model, test, prices)
    tables |= _bridge(prepared, fits[champion])
    book, overall = cache(evidence.book), Tables()
    if prepared.is_partial:
        with evidence.whole_book(prepared) as whole:
            own, overall = whole.report_tables(evidence.calibrations[champion].thing, book)
        tables |= own
    if current:
        tables["current_metrics"] = pd.DataFrame(
            [compute_metrics(board[current], correlations=True)]
        )
        tables["current_lorenz"] = compute_lorenz(board[current]).dropna()
        if "stand_in" in compared[judged]:
            new = scored_from(rows, {judged: compared[judged]}, "stand_in")[judged]
            tables["stand_in"] = pd.DataFrame([asdict(compute_difference(board[current], new))])
        learning = portfolio.part("train", "validation")
        if folds is None and FOLDS in models[champion] and has_current(learning):
            new = scored_from(learning, {champion: models[champion]}, FOLDS)[champion]
            old = score_current(learning, new)
            found = asdict(compute_difference(old, new)) | {"deviance": old.deviance}
            tables["current_folds"] = pd.DataFrame([found])
    if rival:
        groups = params.calibration.groups
        tables["double_lift"] = compute_double_lift(board[judged], board[rival], groups=groups)
    results = Results(
        data=params.data,
        settings=params.report,
        family=portfolio.family,
        champion=champion,
        rival=rival,
        current=current,
        applied=params.calibration.apply,
        refit=params.refit,
        folds=params.choice.folds,
        portfolio=tables,
        embeddings=embeddings,
        autoencoders=evidence.autoencoders,
        models=models,
        searches=evidence.searches,
        parameters=_parameters(params),
        provenance=_provenance(params, prepared, fits),
        obeyed=in_words(rules_obeyed(params.models, champion)),
        broken=in_words(rules_broken(params.models, champion)),
        grades=params.grades,
        pricing=params.pricing,
        fold_champions=folds.champions if folds else [],
        dealt=folds.pooled.way if folds else "",
        by_fold=compared.get(BY_FOLD, {}),
        passed_over=default * (champion != default),
        fairness=fairness_tables(
            params, portfolio, models, champion, (rows, scored[judged]) if folds else None
        ),
    )
    if evidence.calibrations[champion].thing.pricing is not None:
        prices = {name: made.thing for name, made in evidence.calibrations.items()}
        review = review_of(prices[champion], book())
        reviewed = review_tables(results, prices, review, rows, scored[judged], mapped, params.seed)
        if results.fairness:
            results.fairness["premiums"] = premiums_by_group(params, portfolio, review.premiums)
        results = replace(results, review=reviewed | overall)
    tested = scored_from(test, models, "predictions")
    return Report(results, render_page(results), test, tested, (rows, scored) if folds else None)
