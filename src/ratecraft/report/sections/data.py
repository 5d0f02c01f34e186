"""Sections on the data: its quality, its territories, and what reproduces the run."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.ticker import MaxNLocator

from ratecraft.report.blocks import (
    Block,
    Chart,
    Charts,
    Column,
    Section,
    Text,
    count,
    number,
    table,
)
from ratecraft.report.canvas import GREY, MARKERS, colour, drawing, plain_ticks, short
from ratecraft.report.results import Results

_VECTOR_POINTS = 1500
_NAMED_POINTS = 30


def _claims(results: Results) -> list[Block]:
    if (settings := results.data.claims_file) is None:
        return []
    lines, caps = results.portfolio["claims"], results.portfolio["caps"]
    lines = lines[lines["total"] | (lines["claims"] != 0) | (lines["amount"] != 0)]
    lines = lines.assign(
        item=lines["item"].where(lines["total"], "less: " + lines["item"].str.lower())
    )
    columns: dict[str, Column] = {"item": "Item", "claims": ("Claims", count)}
    columns["amount"] = ("Amount", lambda amount: f"{amount:,.2f}")
    charts: list[Chart] = []
    for value, label in (("share", "share of the amount above"), ("claims", "claims above")) * bool(
        len(caps)
    ):
        caption = (
            f"Choosing data.claims_file.large_loss: the {label} each cap, outside the test rows."
        )
        with drawing(charts, caption, "cap on each claim", label) as axes:
            axes.plot(caps["cap"], caps[value], color=colour(0))
            axes.set_xscale("log")
            plain_ticks(axes.xaxis)
            if value == "claims":
                axes.set_yscale("symlog")
                plain_ticks(axes.yaxis)
            if settings.large_loss:
                axes.axvline(settings.large_loss, color=GREY, linestyle="--")
    return [Text("The claims file", "heading"), table(lines, columns), Charts(charts)]


def data_quality(results: Results) -> Section:
    tables = results.portfolio
    sizes: dict[str, Column] = {"split": "Split", "rows": ("Rows", count)}
    if results.volume_label != "rows":
        sizes["exposure"] = (f"Total {results.volume_label}", count)
    sizes["total"] = (f"Total {results.data.positive or results.data.target}", count)
    sizes["rate"] = (results.rate_label, number)
    blocks: list[Block] = [
        table(tables["splits"], sizes),
        *_claims(results),
        Text("What reading and cleaning did", "heading"),
    ]
    if len(tables["findings"]):
        columns = {"action": "Action", "column": "Column", "message": "Reason"}
        blocks += [
            table(
                tables["findings"],
                columns
                | {
                    "rows": ("Rows", lambda rows: count(rows) if rows else ""),
                    "first_rows": ("First rows", lambda rows: rows),
                },
            ),
            Text(
                "Rows are counted from 1 below the header. data/clean/finding_rows.parquet lists "
                "every one."
            ),
        ]
    else:
        blocks.append(Text("No row was dropped or changed."))
    profile: dict[str, Column] = {
        "feature": "Feature",
        "kind": "Kind",
        "distinct": ("Distinct values", count),
    }
    blocks += [
        Text("Features, in the training rows", "heading"),
        table(tables["profiles"], profile | {"summary": "Profile"}),
    ]
    charts: list[Chart] = []
    for name, elbow in tables["elbows"].groupby("feature", sort=False):
        if len(elbow) > 1:
            _elbow(
                charts,
                elbow.set_index("groups")["inertia"],
                f"groups of {name}",
                elbow.loc[elbow["chosen"], "groups"].max(),
            )
    return Section("Data quality", blocks + ([Charts(charts)] if charts else []))


def _elbow(charts: list[Chart], inertias: pd.Series, what: str, chosen: int) -> None:
    caption = f"The elbow is at {chosen} {what}."
    with drawing(charts, caption, what, "sum of squares within them", height=4) as axes:
        axes.plot(inertias.index, inertias, "o-", color=GREY)
        axes.locator_params(axis="x", integer=True)


def _points(axes: Axes, layout: pd.DataFrame, x: str, y: str, **style: object) -> None:
    options: dict = {"s": float(np.clip(12_000 / len(layout), 1, 60)), "linewidths": 0} | style
    options["rasterized"] = len(layout) > _VECTOR_POINTS
    if "c" in options or "class" not in layout:
        options |= {} if "c" in options else {"color": colour(0)}
        axes.scatter(layout[x], layout[y], **options)
    else:
        for position, (name, members) in enumerate(layout.groupby("class")):
            marker = MARKERS[position // 6 % len(MARKERS)]
            axes.scatter(
                members[x],
                members[y],
                color=colour(position % 6),
                marker=marker,
                label=name,
                **options,
            )
        axes.legend(title="class", loc="center left", bbox_to_anchor=(1, 0.5), labelspacing=0.2)
    if len(layout) <= _NAMED_POINTS:
        for level, across, up in layout[["level", x, y]].itertuples(index=False):
            axes.annotate(
                short(level, 12), (across, up), (4, 3), textcoords="offset points", size=7
            )
    if y == "latitude":
        axes.set_aspect(1 / max(np.cos(np.radians(layout[y].mean())), 0.1), adjustable="datalim")


def _effect_map(charts: list[Chart], results: Results, model: str, places: pd.DataFrame) -> None:
    additive = results.family.name == "gaussian"
    what = "effect" if additive else "relativity"
    zones = f", in {places['zones'].max()} zones" * bool(places["zones"].max())
    caption = f"Territory {what} in {model}{zones}, against the portfolio's average."
    with drawing(charts, caption, "longitude", "latitude", height=4) as axes:
        reach = float(places["effect"].abs().quantile(0.99)) or 1.0
        _points(
            axes, places, "longitude", "latitude",
            c=places["effect"], cmap="RdBu_r", norm=CenteredNorm(0, reach),
            edgecolors=GREY, linewidths=0.2 * (len(places) <= _VECTOR_POINTS),
        )  # fmt: skip
        bar = axes.figure.colorbar(axes.collections[0], ax=axes, label=what, shrink=0.85)
        if not additive:
            ticks = MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(np.exp(-reach), np.exp(reach))
            ticks = [tick for tick in ticks if np.exp(-reach) <= tick <= np.exp(reach)]
            bar.set_ticks(np.log(ticks).tolist(), labels=[f"{tick:g}" for tick in ticks])


def territories(results: Results) -> Section:
    blocks: list[Block] = []
    columns = {
        **{name: (name.replace("_", " ").capitalize(), count) for name in ("nodes", "edges")},
        "components": ("Components", count),
        "dead_ends": ("Dead ends", count),
        "isolated": ("Isolated levels", count),
        "not_in_graph": ("In the data only", count),
    }
    for name, tables in results.embeddings.items():
        summary, layout = tables["summary"].iloc[0], tables["layout"]
        blocks += [Text(name, "heading"), table(tables["summary"], {"column": "Column"} | columns)]
        if summary["not_in_graph"]:
            blocks.append(
                Text(
                    f"Not in the graph: {summary['levels_not_in_graph']}. These are priced from "
                    "their neighbours or parent where the row names one, and else at the average."
                )
            )
        charts: list[Chart] = []
        mapped = results.having("territory").items()
        for model, effects in sorted(mapped, key=lambda item: item[0] != results.tariff):
            if len(places := effects[effects["column"] == summary["column"]]):
                _effect_map(charts, results, model, places)
                break
        if "class" in layout and "latitude" in layout:
            with drawing(
                charts, "Classes, by k-means on the vectors.", "longitude", "latitude", height=4
            ) as axes:
                _points(axes, layout, "longitude", "latitude")
        caption = f"The vectors of {summary['column']}: levels that are close share their risk."
        with drawing(
            charts, caption, "first principal component", "second principal component", height=4
        ) as axes:
            _points(axes, layout, "first", "second")
        if len(elbow := tables["elbow"]) > 1:
            _elbow(charts, elbow.set_index("classes")["inertia"], "classes", layout["class"].max())
        blocks.append(Charts(charts))
    return Section("Territories and other graphs", blocks)


def reproduction(results: Results) -> Section:
    facts = pd.DataFrame(list(results.provenance.items()), columns=["item", "value"])
    return Section(
        "Reproducing this run",
        [
            Text("With this data, these versions and these parameters, run dvc repro."),
            table(facts, {"item": "Item", "value": "Value"}),
            Text(results.parameters, "code"),
        ],
    )
