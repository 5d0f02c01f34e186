"""A Bernoulli tariff as points, with the evidence for each bin; and a row's score and reasons."""

import numpy as np
import pandas as pd

from ratecraft.cleaning.cleaner import Cleaner
from ratecraft.core.errors import RatecraftError
from ratecraft.models.glm.terms import BandTerm, Glm, GraphTerm, LevelTerm, PairTerm, Term
from ratecraft.models.saved import SavedModel
from ratecraft.portfolio.table import Portfolio
from ratecraft.ratebook.distillation import as_table
from ratecraft.ratebook.listing import OTHER
from ratecraft.ratebook.settings import ScorecardSettings
from ratecraft.reading.findings import Findings
from ratecraft.reading.levels import MISSING
from ratecraft.tariffs.grids import key_labels
from ratecraft.tariffs.relativities import compute_relativities


def scale_of(model: SavedModel) -> tuple[float, float]:
    if model.cleaner.family.name != "bernoulli":
        raise RatecraftError(
            f"Scores and scorecards need a Bernoulli target, and {model.name} is "
            f"{model.cleaner.family.name}. Use --explain, or export its tariff."
        )
    return model.score_scale or ScorecardSettings().scale


def _bins_of(term: Term, cleaner: Cleaner) -> tuple[pd.DataFrame, np.ndarray]:
    """A factor's bins, and the bin of each entry. A category's last is for unseen levels."""
    rows = compute_relativities(term, cleaner, cleaner.family)
    rows = rows.assign(label=key_labels(rows), effect=np.append(term.effects, 0)[rows["entry"]])
    if "parent" in rows:
        rows["label"] = (rows["parent"] + " / ").fillna("") + rows["label"]
    groups = rows["group"] if "group" in rows else pd.Series(None, rows.index, dtype=object)
    rows["bin"] = pd.factorize(("group " + groups.astype("str")).fillna(rows["entry"].astype(str)))[
        0
    ]
    bins = rows.groupby("bin").agg(label=("label", " | ".join), effect=("effect", "first"))
    places = np.full(len(term.effects) + 1, len(bins) - 1)
    places[rows["entry"]] = rows["bin"]
    return bins.assign(factor=term.name), places


def _cells_of(pair: PairTerm) -> pd.DataFrame:
    sides = []
    for axis in (pair.first, pair.second):
        if axis.starts is None:
            sides.append([*axis.labels, OTHER])
        else:
            bands = pd.DataFrame(
                {"from": [np.nan, *axis.starts[1:]], "to": [*axis.starts[1:], np.nan]}
            )
            sides.append([*key_labels(bands), ""])
    labels = [
        f"{first}; {second}" if first and second else ""
        for first in sides[0]
        for second in sides[1]
    ]
    return pd.DataFrame({"label": labels, "effect": pair.effects.ravel(), "factor": pair.name})


def _with_gaps(
    bins: pd.DataFrame, codes: np.ndarray, kinds: pd.Series, flag: Term | None
) -> tuple[pd.DataFrame, np.ndarray]:
    """Each kind of gap as a bin: the effect of the median that fills it, and that of its flag."""
    flagged = np.zeros(len(kinds)) if flag is None else flag.effect(kinds.to_frame())
    known = (kinds == "no").to_numpy()
    gaps, labels = pd.factorize(kinds.astype(str)[~known])
    effects = (bins["effect"].to_numpy()[codes] + flagged)[~known]
    added = pd.DataFrame(
        {"label": labels.str.replace("yes", MISSING), "factor": bins["factor"].iloc[0]}
    )
    added["effect"] = effects[np.unique(gaps, return_index=True)[1]]
    codes[~known] = len(bins) + gaps
    usual = flagged[known][0] if known.any() else 0.0
    return pd.concat([bins.assign(effect=bins["effect"] + usual), added], ignore_index=True), codes


def _binned(
    glm: Glm, cleaner: Cleaner, table: pd.DataFrame
) -> list[tuple[pd.DataFrame, np.ndarray]]:
    """For each table of the tariff, its bins and each row's bin."""
    found, terms = [], {term.name: term for term in glm.terms}
    exact = cleaner.imputer is not None and cleaner.imputer.method == "median"
    flags = {
        name: cleaner.made(f"{name}_missing")
        for name in cleaner.flagged
        if exact and isinstance(terms.get(name), BandTerm)
    }
    for term in glm.terms:
        if isinstance(term, BandTerm | LevelTerm | GraphTerm) and term.name not in flags.values():
            bins, places = _bins_of(term, cleaner)
            codes = places[term.codes(table)]
            if term.name in flags:
                flag = flags[term.name]
                bins, codes = _with_gaps(bins, codes, table[flag], terms.get(flag))
            found.append((bins, codes))
    for pair in glm.pairs:
        first, second = (
            axis.codes(table, glm.terms) % (len(axis) + 1) for axis in (pair.first, pair.second)
        )
        found.append((_cells_of(pair), first * (len(pair.second) + 1) + second))
    return found


def compute_scorecard(model: SavedModel, glm: Glm, rows: Portfolio) -> pd.DataFrame:
    """A row's score is the base's points plus those of one bin of each factor.

    The weight of evidence is the log of a bin's share of non-events over its share of events. Half
    a row is added to both where one is absent.
    """
    (start, factor), tables = scale_of(model), []
    events, others = rows.weight * rows.target, rows.weight * (1 - rows.target)
    for bins, codes in _binned(glm, model.cleaner, rows.table):
        bad, good = (np.bincount(codes, values, len(bins)) for values in (events, others))
        half = np.where(bad + good > 0, 0.5 * (bad * good == 0), np.nan)
        shares = (good + half) / others.sum(), (bad + half) / events.sum()
        evidence = np.log(shares[0] / shares[1])
        own = bins.assign(
            points=-factor * bins["effect"],
            count=bad + good,
            events=bad,
            event_rate=bad / (bad + good + 0 * half),
            weight_of_evidence=evidence,
            information_value=(shares[0] - shares[1]) * evidence,
        )
        tables.append(own[own["label"] != ""])
    base = pd.DataFrame(
        {"factor": ["(base)"], "label": "", "points": start - factor * glm.intercept}
    )
    table = pd.concat([base, *tables], ignore_index=True).rename(columns={"label": "bin"})
    return table.drop(columns="effect", errors="ignore")


def adverse_reasons(
    model: SavedModel, table: pd.DataFrame, findings: Findings, count: int
) -> pd.DataFrame:
    """The factors that cost each row most against the average row, in the words of their bins."""
    predictor = model.predictor
    parts = predictor.contributions(table).by_feature
    for name in model.cleaner.flagged:
        if (flag := model.cleaner.made(f"{name}_missing")) in parts:
            parts[name] = parts.pop(flag) + parts.get(name, 0)
    words = {name: table[name].astype(str).str[:60].to_numpy() for name in parts if name in table}
    if isinstance(predictor, Glm):
        for bins, codes in _binned(as_table(predictor), model.cleaner, table):
            name, labels = bins["factor"].iloc[0], bins["label"].to_numpy()[codes]
            # A row's own level says more than the list of all that share its bin.
            if name not in table or table[name].dtype == float:
                words[name] = labels
    for finding in findings.items:
        if finding.kind == "imputed" and finding.column in words:
            lacking = table.index.isin(finding.rows - 1)
            words[finding.column] = np.where(lacking, "missing", words[finding.column])
    names, values = list(parts), parts.to_numpy()
    order, reasons = np.argsort(-values, axis=1, kind="stable"), {}
    for rank in range(count):
        reason = np.full(len(table), "", dtype=object)
        for position, name in enumerate(names) if rank < len(names) else []:
            own = (order[:, rank] == position) & (values[:, position] > 1e-12)
            reason[own] = (
                name if name not in words else f"{name}: " + words[name][own].astype(object)
            )
        reasons[f"reason_{rank + 1}"] = pd.Series(reason, table.index, dtype="str")
    return pd.DataFrame(reasons, index=table.index)
