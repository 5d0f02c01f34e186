"""Maps, and the graphs and embeddings behind them."""

import numpy as np
import pandas as pd

from ratecraft.report.blocks import (
    Block,
    Charts,
    Column,
    Text,
    count,
    number,
    table,
)
from ratecraft.report.charts import (
    BLUE_TO_RED,
    GREY,
    SYMBOLS,
    Chart,
    Spec,
    colour,
    numbers,
    plain,
)
from ratecraft.report.results import Results

# More would slow the page and swell its file.
_MOST_POINTS, _NAMED_POINTS = 4000, 30


def elbow_chart(inertias: pd.Series, what: str, chosen: int) -> Chart:
    chart = Chart(f"The elbow is at {chosen} {what}.", what, "sum of squares within them")
    chart.line(inertias.index, inertias, GREY, marked=True)
    return chart


def _plane(caption: str, layout: pd.DataFrame, x: str, y: str) -> tuple[Chart, Spec]:
    """An empty chart, and the markers that suit so many points."""
    titles = [f"{name} principal component" if x == "first" else name for name in (x, y)]
    chart = Chart(caption, *titles, height=420)
    if y == "latitude":
        stretch = 1 / max(float(np.cos(np.radians(layout[y].mean()))), 0.1)
        chart.axis("y", scaleanchor="x", scaleratio=stretch)
    return chart, {"size": float(np.clip(220 / len(layout) ** 0.5, 4, 12))}


def value_map(
    caption: str, places: pd.DataFrame, labels: pd.Series, ticks: dict[float, str]
) -> Chart:
    """Each place's `value`, from blue below zero to red above. `ticks` name values on the bar."""
    places = places.assign(label=labels)
    if len(places) > _MOST_POINTS:
        caption = f"{caption.rstrip('.')}. A sample of {_MOST_POINTS:,} places."
        places = places.sample(_MOST_POINTS, random_state=0)
    chart, marker = _plane(caption, places, "longitude", "latitude")
    bar = {"thickness": 12, "tickvals": list(ticks), "ticktext": list(ticks.values())}
    marker |= {"color": numbers(places["value"]), "colorscale": BLUE_TO_RED, "colorbar": bar}
    marker |= {"cmin": min(ticks), "cmax": max(ticks), "line": {"color": GREY, "width": 0.3}}
    chart.points(
        places["longitude"], places["latitude"], "", labels=places["label"], value="", marker=marker
    )
    return chart


def even_ticks(values: pd.Series) -> list[float]:
    """About zero, as far as all but the farthest values reach."""
    return np.linspace(-(reach := float(values.abs().quantile(0.98)) or 0.01), reach, 5).tolist()


def effect_maps(results: Results) -> list[Chart]:
    """One for each territory, from the tariff where it has that territory."""
    charts, shown = {}, (np.exp if results.family.neutral else float)
    found = sorted(results.having("territory").items(), key=lambda item: item[0] != results.tariff)
    for model, effects in found:
        for column, places in effects.groupby("column", sort=False):
            if column in charts:
                continue
            zones = f", in {places['zones'].max()} zones" * bool(places["zones"].max())
            charts[column] = value_map(
                f"{column} in {model}{zones}: {results.effect_label} against the average.",
                places.rename(columns={"effect": "value"}),
                places["level"]
                + ": "
                + places["effect"].map(lambda value: number(shown(value), 3)),
                {tick: number(shown(tick), 3) for tick in even_ticks(places["effect"])},
            )
    return list(charts.values())


def _classes(caption: str, layout: pd.DataFrame, x: str, y: str) -> Chart:
    layout = layout.iloc[:: 1 + 2 * len(layout) // _MOST_POINTS]
    chart, marker = _plane(caption, layout, x, y)
    classes = layout.groupby("class") if "class" in layout else [("", layout)]
    for position, (name, own) in enumerate(classes):
        options: Spec = {"marker": marker | {"symbol": SYMBOLS[position // 6 % len(SYMBOLS)]}}
        if len(layout) <= _NAMED_POINTS:
            options |= {"mode": "markers+text", "textposition": "top center"}
            options["text"] = [plain(level, 12) for level in own["level"]]
        chart.points(
            own[x], own[y], colour(position % 6), str(name), own["level"], value="", **options
        )
    return chart


def graphs(results: Results) -> list[Block]:
    blocks: list[Block] = []
    columns: dict[str, Column] = {"column": "Column"}
    columns |= {name: (name.capitalize(), count) for name in ("nodes", "edges", "components")}
    columns |= {"dead_ends": ("Dead ends", count), "isolated": ("Isolated levels", count)}
    columns["not_in_graph"] = ("In the data only", count)
    for name, tables in results.embeddings.items():
        summary, layout = tables["summary"].iloc[0], tables["layout"]
        blocks += [Text(name, "heading"), table(tables["summary"], columns)]
        if summary["not_in_graph"]:
            blocks.append(
                Text(
                    f"Not in the graph: {summary['levels_not_in_graph']}. Such a level is priced "
                    "from its neighbours if the row has coordinates, from its parent if the row "
                    "names one, and otherwise at the average."
                )
            )
        caption = f"The vectors of {summary['column']}: the models treat nearby levels as alike."
        charts = [_classes(caption, layout, "first", "second")]
        if "class" in layout and "latitude" in layout:
            caption = "Classes, by k-means on the vectors."
            charts.append(_classes(caption, layout, "longitude", "latitude"))
        if len(elbow := tables["elbow"]) > 1:
            inertias = elbow.set_index("classes")["inertia"]
            charts.append(elbow_chart(inertias, "classes", layout["class"].max()))
        blocks.append(Charts(charts))
    return blocks
