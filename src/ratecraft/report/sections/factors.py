"""One view for each factor: its experience, its relativities and its periods."""

import numpy as np
import pandas as pd

from ratecraft.ratebook.grids import key_labels
from ratecraft.report import blocks as form
from ratecraft.report.blocks import (
    Block,
    Charts,
    Column,
    Fold,
    Picker,
    Text,
    filed,
    table,
)
from ratecraft.report.charts import (
    Chart,
    colour,
    numbers,
    whiskers,
)
from ratecraft.report.results import Results

_MOST_LEVELS, _MOST_FACTORS = 30, 100


def _experience(results: Results, factor: str) -> list[Chart]:
    found = {name: own[own["feature"] == factor] for name, own in results.having("bias").items()}
    if not len(rates := found.get(results.judged, [])):
        return []
    caption = f"Observed and fitted, on {results.judged_rows}. Bars show {results.volume_label}."
    if factor.endswith("(by area)"):
        caption += " Areas run from south (N1) and west (E1)."
    chart = Chart(caption, factor, results.rate_label, height=380)
    places, labels = np.arange(len(rates)), rates["segment"].tolist()
    chart.volume(places, rates["exposure"], results.volume_label, labels)
    for name, own in reversed(found.items()):
        width = 2.2 if name in (results.judged, results.tariff) else 0.8
        chart.line(
            places, own["expected"], results.colour(name), name, labels, width=width, marked=True
        )
    chart.observed(places, rates, labels)
    chart.label("x", labels)
    return [chart]


def relativity_chart(results: Results, model: str, rows: pd.DataFrame, title: str = "") -> Chart:
    factor, shade = rows["factor"].iloc[0], results.colour(model)
    bounded = ", with 95% intervals" * bool(rows["lower"].count())
    caption = f"{title or f'In {model}'}{bounded}. Bars show {results.volume_label} in training."
    caption += " The largest levels." * bool(rows["level"].count() > _MOST_LEVELS + 1)
    chart = Chart(caption, factor, results.effect_label, height=380)
    chart.rule("y", results.family.neutral)
    if len(rows) == 2 and rows["level"].isna().all():
        # One cut gives no scale to draw two open bands on.
        rows = rows.assign(level=key_labels(rows))
    if rows["level"].isna().all():
        # The outer bands are open; draw them as wide as their neighbours, but not down to zero.
        cuts = rows["to"].dropna().to_numpy() if len(rows) > 1 else np.zeros(0)
        low, high = np.diff(cuts)[[0, -1]] if len(cuts) > 1 else (1, 1)
        first, last = (cuts[0], cuts[-1] + high) if len(cuts) else (1, 1)
        edges = np.r_[first - low if first > low or first <= 1 else first / 2, cuts, last]
        labels, middles = key_labels(rows), (edges[1:] + edges[:-1]) / 2
        chart.volume(
            middles,
            rows["exposure"],
            results.volume_label,
            labels,
            width=numbers(0.94 * np.diff(edges)),
        )
        steps = pd.concat([rows, rows.tail(1)])
        chart.band(edges, steps["lower"], steps["upper"], shade, "hv")
        chart.line(
            edges, steps["relativity"], shade, labels=[*labels, labels[-1]], shape="hv", width=2.2
        )
        chart.points(middles, rows["relativity"], shade, labels=labels, marker={"size": 3})
        chart.spread_long_tail(pd.Series(edges))
    else:
        rows = rows[rows["exposure"] > 0].nlargest(_MOST_LEVELS, "exposure").sort_index()
        places, labels, values = np.arange(len(rows)), rows["level"].tolist(), rows["relativity"]
        chart.volume(places, rows["exposure"], results.volume_label, labels)
        reach = whiskers(values - rows["lower"], rows["upper"] - values)
        chart.points(places, values, shade, labels=labels, error_y=reach, marker={"size": 8})
        chart.label("x", labels)
    if results.family.neutral:
        # Neither a boundless interval nor an effect of next to nothing should set the scale.
        values = rows["relativity"]
        top = min(rows["upper"].fillna(values).max(), 1.5 * values.max())
        bottom = max(rows["lower"].fillna(values).min(), values.min() / 1.5)
        chart.axis("y", range=numbers([min(0.9 * bottom, 0.9), max(1.05 * top, 1.1)]))
    return chart


def _periods(results: Results, factor: str) -> list[Chart]:
    cells = results.portfolio["stability"]
    if cells.empty or (cells := cells[cells["feature"] == factor]).empty:
        return []
    chance, caption = cells["adjusted_p_value"].iloc[0], "By period: too thin to test."
    if pd.notna(chance):
        reading = "moves beyond noise" if factor in results.unstable else "steady within noise"
        caption = f"By period: {reading} (adjusted p: {form.p_value(chance)})."
    chart = Chart(caption, factor, f"{results.effect_label} against the average", height=380)
    segments = cells.drop_duplicates("place").sort_values("place")
    shown, periods = np.exp if results.family.neutral else np.asarray, cells.groupby("time")
    for position, (_, own) in enumerate(periods):
        places = np.searchsorted(segments["place"], own["place"])
        low, middle, high = (shown(own["effect"] + side * own["margin"]) for side in (-1, 0, 1))
        chart.points(
            places + 0.5 * ((position + 0.5) / len(periods) - 0.5),
            middle,
            colour(position),
            own["period"].iloc[0],
            own["segment"],
            error_y=whiskers(middle - low, high - middle, colour(position)),
        )
    chart.rule("y", results.family.neutral)
    chart.label("x", segments["segment"].tolist(), 20)
    return [chart]


def factor_views(results: Results) -> list[Block]:
    """The factors that matter most come first."""
    model = results.tariff or results.champion
    tables, bias = results.models[model], results.models[results.champion]["bias"]
    rows = tables.get("relativities", pd.DataFrame({"factor": []}))
    known = [*rows["factor"], *bias.get("feature", [])]
    names = [name for name in tables["importance"]["feature"] if name in set(known)] + known
    panes: dict[str, list[Block]] = {}
    for factor in list(dict.fromkeys(names))[:_MOST_FACTORS]:
        charts, own = _experience(results, factor), rows[rows["factor"] == factor]
        charts += [relativity_chart(results, model, own)] if len(own) else []
        absent = Text(f"{model} has no one-way table for this factor.")
        panes[factor] = [Charts(charts)]
        panes[factor] += [absent] * (own.empty and "relativities" in tables)
        if periods := _periods(results, factor):
            panes[factor] += filed("stability", [Charts(periods)])
    return [Picker("Factor", panes)] if panes else []


def stability(results: Results) -> list[Block]:
    if (cells := results.portfolio["stability"]).empty:
        return []
    model, column = cells[["model", "column"]].iloc[0]
    reading = "No factor's effect moves beyond noise."
    if results.unstable:
        reading = f"These move beyond noise: {', '.join(results.unstable)}."
    model += ", the plainest GLM," * (model != results.champion)
    note = (
        f"Does a factor's effect change over time? We compare the training rows with {model} in "
        f"each period of {column}, after allowing for the period's overall level. {reading} "
        "Each factor has a chart of its periods."
    )
    factors = cells.drop_duplicates("feature").sort_values("p_value")
    columns: dict[str, Column] = {"feature": "Factor", "p_value": ("p", form.p_value)}
    columns["adjusted_p_value"] = ("Allowing for all the factors", form.p_value)
    tests = Fold("The tests", [table(factors, columns)])
    return filed("stability", [Text("Stability", "heading"), Text(note), tests])
