"""Choose the champion, and write the metrics, the plots and the page."""

import io
import platform
from dataclasses import asdict, replace
from importlib.metadata import version

import pandas as pd
from ruamel.yaml import YAML

from ratecraft.cleaning.cleaner import Cleaner
from ratecraft.core.files import atomic_folder, write_json, write_text
from ratecraft.core.progress import tell
from ratecraft.evaluation.comparison import (
    choose_champion,
    compute_difference,
    compute_double_lift,
    compute_leaderboard,
)
from ratecraft.evaluation.metrics import compute_lorenz, compute_metrics
from ratecraft.evaluation.profiles import compute_profiles, compute_split_sizes
from ratecraft.evaluation.scored import Scored
from ratecraft.evaluation.territories import compute_layout
from ratecraft.graphs.embedding import LevelEmbedding
from ratecraft.models.settings import fits_on_validation
from ratecraft.parameters.schema import Params
from ratecraft.portfolio.table import TRUTH, Portfolio
from ratecraft.project import paths
from ratecraft.project.artifacts import load_cleaner, load_portfolio, read_artifact
from ratecraft.project.outlook import has_current, impact_tables, score_current, stability_table
from ratecraft.project.params import load_params
from ratecraft.project.scores import write_scores
from ratecraft.project.searches import read_searches
from ratecraft.project.stamps import reported_params
from ratecraft.reading.writing import read_tables
from ratecraft.report.page import render_page
from ratecraft.report.results import Results, Tables
from ratecraft.version import __version__

_HEADLINE_METRICS = ["deviance", "balance", "gini"]
_LIBRARIES = ("dvc", "torch", "glum", "lightgbm", "numpy", "pandas", "scikit-learn")


def _scored(rows: Portfolio, models: dict[str, Tables], table: str) -> dict[str, Scored]:
    least = min(float(tables["training"]["dispersion"].iloc[0]) for tables in models.values())
    flat = Scored.of(rows, 0.0, least)
    return {
        name: replace(flat, prediction=tables[table]["prediction"].to_numpy())
        for name, tables in models.items()
    }


def by_validation(params: Params, models: dict[str, Tables], validation: Portfolio) -> list[str]:
    """The champion, then the best first. Those fitted on the validation rows come last."""
    scored = _scored(validation, models, "validation")
    seen = {name: fits_on_validation(params.models[name]) for name in models}
    fair = {name: item for name, item in scored.items() if not seen[name]} or scored
    champion = choose_champion(fair, [name for name in fair if params.models[name].kind == "blend"])
    return sorted(models, key=lambda name: (name != champion, seen[name], scored[name].deviance))


def _given_up(params: Params, models: dict[str, Tables], scored: dict[str, Scored]) -> pd.DataFrame:
    """Each automatic tariff against the first blend."""
    blends = [name for name, model in params.models.items() if model.kind == "blend"][:1]
    return pd.DataFrame(
        asdict(compute_difference(scored[name], scored[blend])) | {"model": name, "blend": blend}
        for blend in blends
        for name, tables in models.items()
        if "candidates" in tables
    )


def _embedding_tables(params: Params, name: str) -> Tables:
    embedding = LevelEmbedding.load(paths.EMBEDDINGS / name / "model")
    return read_tables(paths.GRAPHS / params.embeddings[name].graph) | {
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


def _references(portfolio: Portfolio, test: Portfolio) -> pd.DataFrame:
    flat = Scored.of(test, portfolio.part("train").balancing_shift())
    deviances = {"flat": flat.deviance}
    if TRUTH in test.table:
        deviances["truth"] = replace(flat, prediction=test.table[TRUTH].to_numpy()).deviance
    return pd.DataFrame(list(deviances.items()), columns=["model", "deviance"])


def _parameters(params: Params) -> str:
    stream = io.StringIO()
    yaml = YAML(typ="safe", pure=True)
    yaml.width, yaml.sort_base_mapping_type_on_output = 110, False  # type: ignore[assignment]
    yaml.dump(reported_params(params), stream)
    return stream.getvalue()


def _write_metrics(params: Params, models: dict[str, Tables]) -> None:
    names = _HEADLINE_METRICS + ["auc", "ks"] * (params.data.family == "bernoulli")
    metrics = {
        name: {
            split: {key: float(f"{value:.10g}") for key, value in row.dropna().items()}
            for split, row in tables["metrics"].set_index("split")[names].iterrows()
        }
        for name, tables in models.items()
    }
    write_json(paths.METRICS, metrics)
    with atomic_folder(paths.PLOTS) as folder:
        for name, tables in models.items():
            for plot, table in (("calibration", tables["lift"]), ("lorenz", tables["lorenz"])):
                write_text(
                    folder / plot / f"{name}.csv", table.to_csv(index=False, lineterminator="\n")
                )


def run() -> None:
    params, portfolio = load_params(), load_portfolio()
    models = {
        name: read_tables(paths.fit_of(name, settings.kind) / "tables")
        | read_tables(paths.CALIBRATION / name)
        | read_tables(paths.EXPLANATIONS / name)
        for name, settings in params.models.items()
    }
    champion, *others = by_validation(params, models, portfolio.part("validation"))
    test = portfolio.part("test")
    scored = _scored(test, models, "predictions")
    embeddings = {name: _embedding_tables(params, name) for name in params.embeddings}
    rival, current, board = next(iter(others), None), None, dict(scored)
    if has_current(test):
        rival = current = f"current ({params.data.current})"
        board[current] = score_current(test, scored[champion])
        mapped = [
            own["summary"]["column"][0]
            for own in embeddings.values()
            if "latitude" in own["layout"]
        ]
        for name, tables in models.items():
            tables |= impact_tables(test, scored[name], mapped)
    tables = {
        "splits": compute_split_sizes(portfolio),
        "findings": read_artifact(paths.CLEAN / "findings.parquet"),
        "profiles": compute_profiles(portfolio.part("train")),
        "leaderboard": compute_leaderboard(board, champion),
        "given_up": _given_up(params, models, scored),
        "elbows": _elbows(load_cleaner()),
        "references": _references(portfolio, test),
        "stability": stability_table(params, portfolio, champion),
    }
    for name in ("claims", "caps") if params.data.claims_file else ():
        tables[name] = read_artifact(paths.CLEAN / f"{name}.parquet")
    if current:
        tables["current_metrics"] = pd.DataFrame(
            [compute_metrics(board[current], correlations=True)]
        )
        tables["current_lorenz"] = compute_lorenz(board[current]).dropna()
    if rival:
        groups = params.calibration.groups
        tables["double_lift"] = compute_double_lift(board[champion], board[rival], groups=groups)
    results = Results(
        data=params.data,
        settings=params.report,
        family=portfolio.family,
        champion=champion,
        rival=rival,
        current=current,
        applied=params.calibration.apply,
        refit=params.refit,
        portfolio=tables,
        embeddings=embeddings,
        autoencoders={name: read_tables(paths.AUTOENCODERS / name) for name in params.autoencoders},
        models=models,
        searches=read_searches(),
        parameters=_parameters(params),
        provenance={
            "Data": ", ".join([params.data.path, *params.data.further_files]),
            "SHA-256 of the data": (paths.CLEAN / "source.sha256").read_text(),
            "ratecraft": __version__,
            "Python": platform.python_version(),
            "Libraries": ", ".join(f"{name} {version(name)}" for name in _LIBRARIES),
        },
    )
    page = render_page(results)
    write_scores(test, scored, champion)
    _write_metrics(params, models)
    write_text(paths.PAGE, page)
    tell(f"Champion: {champion}. The report is {paths.PAGE}.")
