"""`ratecraft monitor`: whether a file's rows are still those that a model knows."""

import datetime
import json
from collections.abc import Iterable
from functools import partial
from pathlib import Path

from ratecraft.commands.on_books.monitor import watch_book
from ratecraft.commands.on_books.opening import book_at, cluster_for
from ratecraft.commands.scoring import chunks_to_score
from ratecraft.core.errors import RatecraftError
from ratecraft.core.files import write_json, write_text
from ratecraft.core.progress import tell
from ratecraft.evaluation.monitoring.later_claims import (
    assumed_as_at,
    with_claims,
    with_earned_exposure,
)
from ratecraft.evaluation.monitoring.watching import watch_rows
from ratecraft.future.months import day_before, end_of
from ratecraft.models.saved import SavedModel
from ratecraft.models.text.listing import scores_in
from ratecraft.portfolio.table import CURRENT
from ratecraft.project.loading import load_named
from ratecraft.reading.formats import read_chunks, read_table
from ratecraft.reading.raw import RawTable
from ratecraft.reading.settings import ReadSettings
from ratecraft.report.monitor_page import alert_text, grades_section, render_monitor_page


def _moment(day: str | None) -> float | None:
    try:
        return None if day is None else end_of(datetime.date.fromisoformat(day))
    except ValueError as error:
        raise RatecraftError(f"--as-at {day} is no date. Write it like 2025-06-30.") from error


def _rows(
    model: SavedModel, source: Path, read: ReadSettings, claims: Path | None, as_at: float | None
) -> tuple[Iterable[RawTable], float | None]:
    """With their claims and the exposure that they have earned, and when the claims were valued."""
    cleaner = model.cleaner
    chunks: Iterable[RawTable] = map(model.prepared, chunks_to_score(source, read, model))
    if claims is not None:
        # A claim may belong to any row, so the rows are not read in parts.
        policies = model.prepared(read_table(source, read, cleaner.code_page))
        joined, as_at = with_claims(cleaner, policies, partial(read_table, claims), as_at)
        for finding in (item for item in joined.findings.items if item.action == "warning"):
            tell(f"Warning: {finding.column or claims.name}: {finding.message}")
        chunks = [joined]
    if as_at is None:
        return chunks, None
    return (with_earned_exposure(cleaner, raw, as_at) for raw in chunks), as_at


def _on_maturity(model: SavedModel, as_at: float | None, *, assumed: bool) -> list[str]:
    future = model.cleaner.future
    sentences = ["Each row is expected at the trend's level for its own time."] * bool(
        future and future.trend
    )
    if as_at is None:
        return sentences
    said = f"Claims are taken as valued on {day_before(as_at)}{' (see --as-at)' * assumed}, and "
    if future and future.development:
        return [*sentences, f"{said}expected only as far as they have developed by then."]
    return [*sentences, f"{said}as complete, since the model has no data.development."]


def monitor_file(
    source: Path,
    out: Path,
    name: str | None,
    target: str | None,
    read: ReadSettings,
    claims: Path | None = None,
    day: str | None = None,
    scheduler: str | None = None,
) -> None:
    model = load_named(name)
    if book := book_at(source, scheduler):
        cluster = cluster_for(source, scheduler)
        watch, as_at = watch_book(model, book, read, target, claims, _moment(day), cluster)
    else:
        chunks, known = _rows(model, source, read, claims, _moment(day))
        again = map(model.prepared, read_chunks(source, read, model.cleaner.code_page))
        as_at = known or assumed_as_at(model.cleaner, again)
        watch = watch_rows(model, chunks, target, as_at)
    checks = watch.table()
    sentences = [
        f"{watch.rows:,.0f} rows against the training rows of {model.name}. An alert is raised "
        "for a change that is large enough to matter and beyond chance, allowing for the number "
        "of checks."
    ]
    if watch.outcomes is None:
        other = ", or --claims-file a file of claims" * bool(model.cleaner.joining)
        sentences.append(f"No outcomes were compared; --target names their column{other}.")
    elif not watch.doubt:
        sentences += _on_maturity(model, as_at, assumed=day is None)
    if model.long_run is not None and watch.outcomes is not None:
        sentences.append(
            f"Probabilities are shifted to a long-run default rate of {100 * model.long_run.rate:g}"
            "%. Observed over expected raises no alert while defaults lie between those "
            "probabilities and the model's own before the shift."
        )
    sentences += [watch.doubt] * bool(watch.doubt)
    checked = {own.name for own in watch.shares} | {
        own.name for own in scores_in(model.predictor).values()
    }
    if unchecked := sorted({*model.predictor.columns} - {CURRENT} - checked):
        sentences.append(f"Not checked for a shift: {', '.join(unchecked)}.")
    if model.baseline is None:
        sentences.append(
            "This model is of the first release. Only the features that its tables describe are "
            "checked, and gaps and unseen levels are counted but raise no alert."
        )
    records = json.loads(checks.to_json(orient="records"))
    alerts = [record for record in records if record["alert"]]
    content = {"model": model.name, "rows": int(watch.rows), "alerts": alerts, "checks": records}
    more = []
    if watch.grades is not None:
        tests = watch.grades.table()
        content["grades"] = json.loads(tests.to_json(orient="records"))
        more.append(grades_section(tests, shifted=watch.long_run))
    write_json(out / "monitor.json", content)
    page = render_monitor_page(checks, f"Monitoring {source.name}", sentences, more)
    write_text(out / "monitor.html", page)
    lines = [alert_text(check) for _, check in checks[checks["alert"]].iterrows()]
    print(
        *lines or ["Nothing is amiss."],
        *sentences[1:],
        f"The page is {out / 'monitor.html'}.",
        sep="\n",
    )
