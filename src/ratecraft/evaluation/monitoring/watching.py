"""Reading a file against a saved model, chunk by chunk, for signs of drift."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from ratecraft.cleaning.calendar import read_years
from ratecraft.cleaning.cleaner import Cleaner
from ratecraft.cleaning.levels import at_own_levels
from ratecraft.cleaning.losses.sizes import with_total
from ratecraft.cleaning.losses.spreading import with_cover
from ratecraft.cleaning.outcomes import read_outcomes
from ratecraft.cleaning.settings import CleanSettings
from ratecraft.cleaning.shares import Shares
from ratecraft.evaluation.grading.backtest import Backtest
from ratecraft.evaluation.monitoring.drift import SCORE, Outcomes, Watch
from ratecraft.evaluation.monitoring.later_claims import as_valued, spans_of, time_columns
from ratecraft.evaluation.scored import Scored
from ratecraft.features.categories import LevelIndex
from ratecraft.future.spans import Spans
from ratecraft.models.boosting.trees import Gbm
from ratecraft.models.controls import controls_at_base
from ratecraft.models.glm.terms import BandTerm, Glm, GraphTerm, LevelTerm, LinearTerm, Term
from ratecraft.models.neural.ensemble import Network
from ratecraft.models.perils.predictor import ByPeril
from ratecraft.models.premium import PurePremium
from ratecraft.models.saved import SavedModel
from ratecraft.models.text.listing import scores_in
from ratecraft.portfolio.settings import DataSettings
from ratecraft.portfolio.table import COVER, FIRST, YEAR, Portfolio, Schema
from ratecraft.reading.findings import Findings
from ratecraft.reading.raw import RawTable


def _from_index(index: LevelIndex) -> Shares:
    own = np.bincount(index.slots)[index.slots] == 1
    rows = index.shares[index.slots[own]]
    levels = [level for level, alone in zip(index.levels, own, strict=True) if alone]
    return Shares(name=index.name, levels=levels, rows=np.append(rows, max(1 - rows.sum(), 0)))


def _from_tables(model: object) -> list[Shares]:
    """What a model of format 1 remembers of its training rows."""
    if isinstance(model, PurePremium):
        return _from_tables(model.frequency)
    if isinstance(model, Gbm):
        return list(map(_from_index, model.categories))
    if isinstance(model, Network):
        return _from_tables(model.glm) or list(map(_from_index, model.encoder.categories))
    found = []
    for term in model.terms if isinstance(model, Glm) else []:
        if isinstance(term, LevelTerm):
            found.append(_from_index(term.index))
        elif isinstance(term, BandTerm | LinearTerm):
            tenths = (10 * (np.cumsum(term.volume) - term.volume / 2) / term.volume.sum()).astype(
                int
            )
            _, first, bands = np.unique(tenths, return_index=True, return_inverse=True)
            edges = np.nextafter(term.starts[first[1:]], -np.inf)
            found += [
                Shares(name=term.name, edges=edges, rows=np.bincount(bands, term.volume))
            ] * bool(len(edges))
    return found


def _outcomes(model: SavedModel, raw: RawTable, target: str, as_at: float | None) -> Portfolio:
    cleaner = model.cleaner
    own = dict(cleaner.outcome) | {"target": target}
    clean = CleanSettings(max_exposure=cleaner.max_exposure, max_target=own.pop("max_target", None))
    if cleaner.exposure and not raw.find(cleaner.exposure):
        earned = (
            cleaner.cover.as_written(raw).earned if cleaner.cover else cleaner.read_exposure(raw)
        )
        raw = replace(raw, frame=raw.frame.assign(**{cleaner.exposure: earned}))
    roles = {"exposure": cleaner.exposure, "trials": cleaner.trials, "offset": cleaner.offset}
    data = DataSettings.model_validate(
        {"path": raw.name, "family": cleaner.family.name} | own | roles
    )
    table = read_outcomes(replace(raw, findings=Findings()), data, clean)
    if (calendar := cleaner.calendar) and raw.find(calendar.column):
        table[YEAR] = pd.Series(read_years(raw, calendar.column), raw.frame.index)
    if (spans := spans_of(cleaner, raw)) is not None:
        table = table.join(spans)
    rows = Portfolio(table, Schema(), cleaner.family)
    if cleaner.losses is not None:
        held = pd.DataFrame(cleaner.losses.read(raw), raw.frame.index)
        table = table.join(held.drop(columns=COVER, errors="ignore"))
        rows = with_cover(cleaner.losses, replace(rows, table=table))
    # Each row is expected at the level of its own time, and as far as it has developed.
    return at_own_levels(as_valued(cleaner, rows, as_at), rows)


def _from_base(cleaner: Cleaner, raw: RawTable, control: Term) -> pd.Series | None:
    """How far each row's own value of a control moves its link. None if the file lacks it."""
    needed = [control.name, *(control.embedding.columns if isinstance(control, GraphTerm) else [])]
    if not all(cleaner.can_make(raw, name) for name in needed):
        return None
    table = cleaner.apply(replace(raw, findings=Findings()), needed)
    # A level that the model never saw, such as a new year, is expected at the price it pays.
    seen = True if isinstance(control, LinearTerm) else control.codes(table) >= 0
    return pd.Series(seen * (control.effect(table) - control.anchor), table.index)


def _as_fitted(cleaner: Cleaner, raw: RawTable, model: object, table: pd.DataFrame) -> np.ndarray:
    """How far each row's own values of the controls move its link."""
    if isinstance(model, ByPeril):
        moves = [_as_fitted(cleaner, raw, own, table) for own in model.perils.values()]
        return np.log(np.average(np.exp(moves), axis=0, weights=model.costs(table)))
    each = (_from_base(cleaner, raw, control) for control in controls_at_base(model))
    return sum((move.to_numpy() for move in each if move is not None), np.zeros(len(table)))


def _unearned(cleaner: Cleaner, raw: RawTable, *, whole: bool) -> str:
    """Why the dates may overstate the exposure. `whole` says that these are all the file's rows."""
    if (cover := cleaner.cover) is None or raw.find(str(cleaner.exposure)):
        return ""
    if cleaner.partly_earned:
        return "The dates may cover time that is not yet observed."
    if cover.cancelled and not raw.find(cover.cancelled):
        return f"The file has no column '{cover.cancelled}' to end the cover of cancelled policies."
    if cover.overlaps == "changes" and cover.id and not raw.find(cover.id):
        return f"The file has no column '{cover.id}' to match changes with the rows they end."
    if not whole and (cover.overlaps == "changes" or np.isfinite(cover.read(raw).replaced).any()):
        return (
            "The file is read in parts, so a row may not be matched with the later change that "
            "ends it."
        )
    return ""


def _doubt(cleaner: Cleaner, raw: RawTable, target: str | None, *, whole: bool) -> str:
    if reason := _unearned(cleaner, raw, whole=whole):
        return (
            f"{reason} For a test of observed against expected, give the earned exposure in a "
            f"column '{cleaner.exposure}'."
        )
    if cleaner.future and spans_of(cleaner, raw) is None:
        return (
            "Prices are developed or trended, and these rows have no dates to undo that by. For a "
            f"test of observed against expected, give {' and '.join(time_columns(cleaner))}."
        )
    if cleaner.large_loss and target is None and raw.claims is None:
        return (
            f"Prices leave out what a claim costs above {cleaner.large_loss:,.0f}. For a test of "
            "observed against expected, name with --target a column that is capped alike."
        )
    return ""


def watch_rows(
    model: SavedModel,
    chunks: Iterable[RawTable],
    target: str | None = None,
    as_at: float | None = None,
) -> Watch:
    """Outcomes are compared where the file has the target, in the rows that have one.

    `as_at` is when they were valued, in months from 1970. Unset: when those of training were.
    """
    cleaner, baseline, columns = model.cleaner, model.baseline, model.predictor.columns
    shares = [item for item in cleaner.shares if item.name in columns] or _from_tables(
        model.predictor
    )
    scores = scores_in(model.predictor)
    shares += [s.shares.model_copy(update={"name": n}) for n, s in scores.items() if s.shares]
    gaps = {name: share for name, share in cleaner.gaps.items() if name in columns}
    watch = Watch(shares + ([baseline.score] if baseline else []), gaps, baseline)
    if baseline is not None:
        watch.repeats = max(baseline.score.rows.sum() / baseline.draws, 1)
    controls = controls_at_base(model.predictor)
    watch.at_base = [control.name for control in controls]
    if cleaner.calendar and cleaner.family.neutral and not cleaner.calendar.trended:
        watch.year_error = cleaner.calendar.error
    watch.long_run = model.long_run is not None
    watch.grades = Backtest(model) if model.grades else None
    named = target or cleaner.outcome.get("target")
    losses = cleaner.losses
    for raw in map(model.prepared, chunks):
        if losses and not target and all(map(raw.find, losses.amounts)):
            raw = with_total(raw, str(named), losses.amounts)
        table = cleaner.apply(raw, columns)
        table[SCORE] = link = model.recalibrated(model.predictor.link(table))
        table = table.assign(**{name: score.read(table) for name, score in scores.items()})
        watch.rows += len(table)
        for item in watch.shares:
            watch.counts[item.name] = watch.counts.get(item.name, 0) + item.count(table[item.name])
        for finding in raw.findings.items:
            if finding.kind == "imputed":
                watch.missing[finding.column] += len(finding.rows)
            elif finding.kind == "out_of_range":
                watch.outside[finding.column] += len(finding.rows)
        watch.unseen.update(
            {text: int(rows.sum()) for text, rows in model.predictor.remarks(table).items()}
        )
        if watch.grades is not None:
            offset = cleaner.read_offset(raw)
            codes = pd.Series(model.grade_codes(table, link, offset), table.index)
            watch.grades.see(codes.to_numpy())
        if named and (target or raw.find(str(named))) and raw.cells(str(named)).notna().any():
            rows = _outcomes(model, raw, str(named), as_at)
            if (future := as_valued(cleaner, rows, as_at).future) and FIRST in rows.table:
                watch.add_spans(future, Spans.of(rows))
            watch.doubt = watch.doubt or _doubt(
                cleaner, raw, target, whole=watch.rows == len(table)
            )
            own = pd.Series(link, table.index)[rows.table.index]
            bands = baseline.score.codes(own) if baseline else np.zeros(len(own), dtype=int)
            lacking = (c.name for c in controls if _from_base(cleaner, raw, c) is None)
            watch.absent = list(dict.fromkeys(map(cleaner.columns.root, lacking)))
            fitted = own
            if controls:
                moves = _as_fitted(cleaner, raw, model.predictor, table)
                fitted = own + pd.Series(moves, table.index)[own.index]
            watch.as_fitted += rows.weight @ rows.mean(fitted.to_numpy() - model.long_run_shift)
            if watch.grades is not None:
                watch.grades.add(rows, codes[own.index].to_numpy(), own.to_numpy())
            watch.outcomes = watch.outcomes or Outcomes()
            scored = Scored.of(rows, own.to_numpy())
            size = len(baseline.score.rows) if baseline else 1
            watch.outcomes.add(scored, bands, size)
            if losses and losses.row_cap:
                watch.capped, watch.loading_error = watch.capped or Outcomes(), losses.error
                watch.capped.add(replace(scored, target=losses.row_cap.apply(rows)), bands, size)
    return watch


def add_watch(watch: Watch, other: Watch) -> None:
    """Take in what the same model saw in other rows."""
    watch.rows += other.rows
    watch.as_fitted += other.as_fitted
    watch.counts = {name: own + other.counts[name] for name, own in watch.counts.items()}
    for kind in ("missing", "unseen", "outside"):
        getattr(watch, kind).update(getattr(other, kind))
    for kind in ("outcomes", "capped"):
        if more := getattr(other, kind):
            setattr(watch, kind, Outcomes((getattr(watch, kind) or Outcomes()).sums + more.sums))
    watch.doubt, watch.absent = watch.doubt or other.doubt, watch.absent or other.absent
    watch.loading_error = watch.loading_error or other.loading_error
    if other.future and other.spans:
        watch.add_spans(other.future, other.spans)
    if watch.grades and other.grades:
        watch.grades.graded = watch.grades.graded + other.grades.graded
        sums = [own.sums for own in (watch.grades, other.grades) if own.sums is not None]
        watch.grades.sums = np.sum(sums, axis=0) if sums else None
