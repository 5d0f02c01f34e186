"""`ratecraft compare`: runs side by side, with paired intervals on the held-out rows they share."""

import io
import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ratecraft.core.errors import RatecraftError
from ratecraft.core.families import Family
from ratecraft.core.progress import tell
from ratecraft.evaluation.comparison import compute_difference
from ratecraft.evaluation.impact import SPREAD_LABELS, Dislocation
from ratecraft.evaluation.scored import Scored
from ratecraft.parameters.schema import parse_yaml
from ratecraft.portfolio.table import ACTUAL, EXPOSURE, ID, ROW, TARGET, WEIGHT, Portfolio, Schema
from ratecraft.project import paths
from ratecraft.project.freshness import staleness

WORKSPACE = "workspace"


@dataclass(frozen=True)
class Run:
    name: str
    parameters: dict[str, str]
    metrics: dict[str, Any]
    family: Family
    champion: str
    test: pd.DataFrame
    least_dispersion: float = 0.0
    out_of_fold: "Run | None" = None
    """With `split.folds`, the same run with every row in place of the test rows."""


def _flat(content: Any, prefix: str = "") -> dict[str, str]:
    if not isinstance(content, dict):
        return {prefix[:-1]: json.dumps(content, ensure_ascii=False, default=str)}
    return {
        k: v for key, item in content.items() for k, v in _flat(item, f"{prefix}{key}.").items()
    }


def _load(project: Path, revision: str) -> Run:
    from dvc.api import DVCFileSystem
    from dvc.exceptions import DvcException

    wanted = (paths.PARAMS, paths.METRICS, paths.SUMMARY, paths.TEST_PREDICTIONS)
    try:
        system = None if revision == WORKSPACE else DVCFileSystem(str(project), rev=revision)

        def read(path: Path) -> bytes:
            if system is None:
                return (project / path).read_bytes()
            return bytes(system.read_bytes(path.as_posix()))

        files = [read(path) for path in wanted]
        summary = json.loads(files[2])
        every_row = read(paths.FOLD_PREDICTIONS) if "judged" in summary else None
    except (OSError, DvcException) as error:
        raise RatecraftError(
            f"'{revision}' is not a finished run ({error}). Name `workspace`, an experiment from "
            "`dvc exp list`, or a commit that holds the dvc.lock of a run; `dvc pull "
            "--all-commits` fetches results that are only in a remote."
        ) from error
    run = Run(
        revision,
        _flat(parse_yaml(files[0].decode("utf-8-sig"), f"params.yaml of {revision}")),
        json.loads(files[1]),
        Family(summary["family"], summary["tweedie_power"]),
        summary["champion"],
        pd.read_parquet(io.BytesIO(files[3])),
        summary.get("least_dispersion", 0.0),
    )
    if every_row is None:
        return run
    rows = pd.read_parquet(io.BytesIO(every_row))
    return replace(run, out_of_fold=replace(run, champion=summary["judged"], test=rows))


def _shared_rows(first: Run, second: Run) -> tuple[np.ndarray, np.ndarray]:
    """Positions of the rows that both runs tested on, with the same target and weight."""
    by_id = all(ID in run.test and run.test[ID].is_unique for run in (first, second))
    keys = [
        run.test[[TARGET, WEIGHT]].assign(
            key=run.test[ID if by_id else ROW].astype(str), position=np.arange(len(run.test))
        )
        for run in (first, second)
    ]
    # A row that counts several may stand in several folds.
    on = ["key", TARGET, WEIGHT]
    ours, theirs = (own.assign(repeat=own.groupby(on).cumcount()) for own in keys)
    both = ours.merge(theirs, on=[*on, "repeat"])
    return both["position_x"].to_numpy(), both["position_y"].to_numpy()


def _price_changes(spreads: dict[str, dict[str, float]]) -> str:
    if not spreads:
        return "Price changes at equal total premium: none."
    table = pd.DataFrame(spreads).T
    text = table.rename(columns=SPREAD_LABELS).to_string(
        float_format=("{:.1%}" if "up" in table else "{:.3g}").format
    )
    return f"Price changes at equal total premium: quantiles and shares of the exposure\n{text}"


def _as_it_happened(run: Run) -> Run:
    actual = run.test.get(ACTUAL, run.test[TARGET])
    return replace(run, test=run.test.assign(**{TARGET: actual}))


def _paired(first: Run, second: Run) -> str:
    kind, remark = "test", ""
    if first.out_of_fold and second.out_of_fold:
        first, second, kind = first.out_of_fold, second.out_of_fold, "out-of-fold"
    elif first.out_of_fold or second.out_of_fold:
        remark = "\nOnly one of the runs has split.folds, so this is of the test rows."
    heading = f"{second.name} less {first.name}, {kind} deviance (negative is better){remark}"
    if first.family.name != second.family.name or first.family.power != second.family.power:
        return f"{heading}\nThe families differ, so these deviances cannot be compared."
    ours, theirs = _shared_rows(first, second)
    if ACTUAL in first.test or ACTUAL in second.test:
        plain = _as_it_happened(first), _as_it_happened(second)
        if len(_shared_rows(*plain)[0]) > len(ours):
            (first, second), (ours, theirs) = plain, _shared_rows(*plain)
            heading += "\nThe runs cap large losses differently, so this is of the real amounts."
        else:
            heading += "\nThis is of capped and loaded losses, so that no one claim decides it."
    if not len(ours) == len(first.test) == len(second.test):
        heading += (
            f"\nThe {kind} rows differ ({len(first.test):,} and {len(second.test):,}, of which "
            f"{len(ours):,} are shared), so the deviances above cannot be compared."
        )
        if len(ours) < 2:
            return heading
        heading += " These differences are on the shared rows alone."
    # The first release kept no exposure, so the run that has one describes the rows of both.
    run, rows = (first, ours) if EXPOSURE in first.test else (second, theirs)
    shared = Portfolio(run.test.iloc[rows], Schema(), run.family)
    outcomes = Scored.of(shared, 0.0, run.least_dispersion)
    if run.family.power > 1 and (EXPOSURE in first.test) != (EXPOSURE in second.test):
        heading += (
            "\nOnly one run weighted its deviance by exposure. The differences here weight both "
            "runs that way."
        )
    pairs = {name: (name, name) for name in first.metrics if name in second.metrics}
    pairs[f"champions ({second.champion}, {first.champion})"] = (first.champion, second.champion)
    records, spreads = [], {}
    for label, (old, new) in pairs.items():
        before = replace(outcomes, prediction=first.test[old].to_numpy()[ours])
        after = replace(outcomes, prediction=second.test[new].to_numpy()[theirs])
        change, moved = compute_difference(after, before), Dislocation(before, after)
        if moved.changes.any():
            spreads[label] = moved.spread()
        reading = "better" if change.upper < 0 else "worse" if change.lower > 0 else "within noise"
        reading = "same" if change.lower == change.upper == 0 else reading
        interval = f"{change.lower:+.3g} to {change.upper:+.3g}"
        if np.isnan(change.lower):
            interval, reading = "-", "too few rows to tell"
        records.append((label, f"{change.difference:+.3g}", interval, reading))
    table = pd.DataFrame(records, columns=["model", "difference", "95% interval", "reading"])
    return f"{heading}\n{table.to_string(index=False)}\n\n{_price_changes(spreads)}"


def compare_runs(revisions: list[str]) -> str:
    """Each run against the first. One name is set against the workspace, and none means HEAD."""
    project = paths.find_project(Path())
    names = list(dict.fromkeys(revisions or ["HEAD"]))
    names += [WORKSPACE] * (len(names) == 1 and names != [WORKSPACE])
    runs = [_load(project, name) for name in names]
    if WORKSPACE in names and (stale := staleness(project, None)):
        tell(stale)
    parameters = pd.DataFrame({run.name: run.parameters for run in runs}).fillna("-")
    parameters = parameters[parameters.nunique(axis=1) > 1]
    metrics = pd.DataFrame(
        {
            run.name: {
                f"{model} {split} {metric}": f"{splits[split][metric]:.6g}"
                for model, splits in run.metrics.items()
                for split, metric in (
                    ("validation", "deviance"),
                    ("test", "deviance"),
                    ("test", "gini"),
                    ("out_of_fold", "deviance"),
                    ("out_of_fold", "gini"),
                )
                if metric in splits.get(split, {})
            }
            | {"champion": run.champion}
            for run in runs
        }
    ).fillna("-")
    parts = [
        "Parameters that differ\n" + (parameters.to_string() if len(parameters) else "none"),
        f"Metrics\n{metrics.to_string()}",
    ]
    return "\n\n".join(parts + [_paired(runs[0], run) for run in runs[1:]])
