"""The section on what would change against today's prices."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ratecraft.evaluation.impact import SPREAD_LABELS
from ratecraft.reading.levels import match_labels
from ratecraft.report import blocks as form
from ratecraft.report.blocks import (
    Block,
    Charts,
    Column,
    Fold,
    Picker,
    Section,
    Text,
    stacked,
    table,
)
from ratecraft.report.charts import (
    BLUE,
    RED,
    Chart,
    numbers,
    whiskers,
)
from ratecraft.report.results import Results, Tables
from ratecraft.report.sections.territories import even_ticks, value_map


def _writer(results: Results) -> Callable[[float], str]:
    return form.change if results.family.neutral else form.signed


def _spread(results: Results, model: str, bands: pd.DataFrame) -> Chart:
    chart = Chart("The spread of price changes.", "change", f"% of {results.volume_label}")
    chart.bars(range(len(bands)), 100 * bands["share"], results.colour(model), bands["band"])
    chart.label("x", bands["band"].tolist())
    return chart


def _ratios(results: Results, model: str, bands: pd.DataFrame) -> Chart:
    places, labels = np.arange(len(bands)), bands["band"].tolist()
    ratios = Chart(
        "Loss ratio by band of change. If a price is right, its loss ratio is the same in every "
        "band.",
        "change",
        "observed over price" if results.family.neutral else "observed less price",
    )
    for key, name, shift in (("old", str(results.current), -0.1), ("new", model, 0.1)):
        own, margin = results.colour(name), bands[f"{key}_margin"]
        reach = whiskers(margin, margin, own)
        ratios.points(places + shift, bands[key], own, name, labels, error_y=reach)
    expected = results.review["totals"]["loss_ratio_after"].item() if results.review else None
    ratios.rule("y", expected or results.family.neutral)
    if results.family.neutral:
        ratios.axis("y", range=numbers([0, 1.25 * max(bands["old"].max(), bands["new"].max(), 1)]))
    ratios.label("x", labels)
    return ratios


def _factors(results: Results, rows: pd.DataFrame) -> list[Chart]:
    charts = []
    moved = (rows["change"].abs() * rows["exposure"]).groupby(rows["feature"]).sum()
    unit, title = (100, "change, %") if results.family.neutral else (1, "change")
    for name in moved.sort_values(ascending=False).index[: min(results.settings.max_features, 6)]:
        own = rows[rows["feature"] == name]
        charts.append(chart := Chart(f"By {name}.", name, title, small=True))
        shades = [RED if change > 0 else BLUE for change in own["change"]]
        chart.bars(range(len(own)), unit * own["change"], shades, own["segment"])
        chart.label("x", own["segment"].tolist(), 12)
    return charts


def _maps(results: Results, rows: pd.DataFrame) -> list[Chart]:
    charts, write = {}, _writer(results)
    for tables in results.embeddings.values():
        column, layout = tables["summary"]["column"].iloc[0], tables["layout"]
        own = rows[rows["feature"] == column]
        found = match_labels(own["segment"].tolist(), layout["level"].tolist())
        if "latitude" in layout and (found >= 0).any():
            places = layout.iloc[found[found >= 0]].assign(
                value=own["change"].to_numpy()[found >= 0]
            )
            charts[column] = value_map(
                f"The change in each {column}.",
                places,
                places["level"] + ": " + places["value"].map(write),
                {tick: write(tick) for tick in even_ticks(places["value"])},
            )
    return list(charts.values())


def _changes(results: Results, model: str, tables: Tables, ratios: pd.DataFrame) -> list[Block]:
    charts = [_spread(results, model, tables["price_bands"])]
    return [
        Charts(charts + ([_ratios(results, model, ratios)] if len(ratios) else [])),
        Text("Who would pay more, and who less? Prices change most along these factors."),
        Charts(_factors(results, tables["price_segments"])),
        Charts(_maps(results, tables["price_levels"])),
    ]


def _spread_columns(results: Results) -> dict[str, Column]:
    columns: dict[str, Column] = {"model": "Model"}
    for key, label in SPREAD_LABELS.items():
        columns[key] = (
            label.capitalize(),
            form.percent if key in ("up", "down") else _writer(results),
        )
    return columns


def _of_premiums(results: Results) -> list[Block]:
    review, model = results.review, results.champion
    note = (
        f"The premiums of {model} against {results.data.current} are shown for the whole book, "
        "after the overall change and any caps. The table gives quantiles of the change, and the "
        f"shares of {results.volume_label} with a large rise or fall."
    )
    note += (
        f" Loss ratios are observed on {results.judged_rows}, and the line marks the expected loss "
        "ratio."
    ) * results.knows_losses
    ratios = review["loss_ratios"] if results.knows_losses else pd.DataFrame()
    spread = table(review["price_spread"].assign(model=model), _spread_columns(results))
    return [Text(note), spread, *_changes(results, model, review, ratios)]


def impact(results: Results) -> Section:
    premiums = _of_premiums(results) if "price_spread" in results.review else []
    if not (spreads := results.having("price_spread")):
        note = (
            "There are no prices of today to compare with. Name their column in data.current, to "
            "see who would pay more or less."
        )
        return Section("Impact", premiums or [Text(note, "missing")])
    note = (
        f"This compares each model with {results.data.current} on the {results.judged_rows}, at "
        "equal total premium. The table gives quantiles of the change, and the shares of "
        f"{results.volume_label} with a large rise or fall."
    )
    if (priced := spreads[results.judged]["rows"].iloc[0]) < 1:
        note += (
            f" {form.percent(1 - priced)} of the rows have no price today. They are left out here, "
            "and take the champion's price in the leaderboard."
        )
    findings = results.portfolio["findings"].query("rows == 0")
    note = " ".join([note, *findings["message"][findings["column"] == results.data.current]])
    models: list[Block] = [Text(note), table(stacked(spreads), _spread_columns(results))]
    if premiums:
        predictions = Fold("The models' own changes, before expenses and caps", models)
        return Section("Impact", [*premiums, predictions])
    panes = {
        name: _changes(results, name, results.compared[name], results.compared[name]["price_bands"])
        for name in dict.fromkeys(filter(None, [results.judged, results.tariff]))
    }
    return Section("Impact", [*models, Picker("Model", panes)])
