"""The section on development and trend: the bridge, the years, the triangles and their factors."""

import numpy as np
import pandas as pd

from ratecraft.evaluation import bridge as steps
from ratecraft.report.blocks import (
    Block,
    Charts,
    Column,
    Picker,
    Section,
    Table,
    Text,
    change,
    count,
    fixed,
    number,
    percent,
    table,
)
from ratecraft.report.charts import BLUE, GREY, INK, RED, Chart, colour
from ratecraft.report.results import Results

_STEPS = {
    steps.OBSERVED: "Observed",
    steps.LATE: "Late claims",
    steps.GROWTH: "Claim sizes",
    steps.DEVELOPMENT: "Development",
    steps.TREND: "Trend",
    steps.YEARS: "Latest year",
    steps.PROJECTED: "Projected",
}
_MEANINGS = dict.fromkeys(_STEPS, "") | {
    steps.OBSERVED: "The bridge keeps the mix of business of these rows.",
    steps.LATE: "Late claims are those that have occurred but are not counted yet.",
    steps.GROWTH: "Claim sizes change as reserves are revised and payments are made.",
}


def _bridge(results: Results) -> pd.DataFrame:
    lines = results.portfolio["bridge"]
    # With a trend, the years' own levels average out, and move the total by next to nothing.
    idle = (lines["step"] == steps.YEARS) & bool(results.data.trend)
    end = pd.DataFrame({"step": [steps.PROJECTED], "rate": lines["rate"].iloc[-1]})
    lines = pd.concat([lines[~idle], end], ignore_index=True)
    lines.loc[len(lines) - 2, "rate"] = end["rate"][0]
    ends = lines["step"].isin([steps.OBSERVED, steps.PROJECTED])
    return lines.assign(
        step=lines["step"].map(_STEPS), change=lines["rate"].pct_change().mask(ends)
    )


def _bridge_chart(lines: pd.DataFrame, label: str) -> Chart:
    chart = Chart("From the observed rate to the one that is priced", y=label)
    moves = lines["change"].notna()
    base = lines["rate"].shift().where(moves, 0)
    shades = np.where(moves, np.where(lines["change"] > 0, RED, BLUE), GREY).tolist()
    words = [change(own) if moved else number(rate) for moved, own, rate in zip(
        moves, lines["change"], lines["rate"], strict=True
    )]  # fmt: skip
    options = {"base": base.tolist(), "text": words, "textposition": "outside", "cliponaxis": False}
    chart.bars(range(len(lines)), lines["rate"] - base, shades, lines["step"], value="", **options)
    chart.label("x", list(lines["step"]), most=22)
    chart.axis("y", range=[0, 1.12 * lines["rate"].max()])
    return chart


def _years_chart(years: pd.DataFrame, results: Results) -> Chart:
    caption = "Each year's rate. Once projected, the years differ only by their mix and by chance"
    chart = Chart(caption if results.data.trend else "Each year's rate", y=results.rate_label)
    rates = {"observed": (years["observed"], INK)}
    if results.data.development:
        rates["developed"] = (years["observed"] * years["development"], colour(1))
    if results.data.trend:
        rates["projected"] = (years["projected"], colour(0))
    for name, (rate, shade) in rates.items():
        chart.line(range(len(years)), rate, shade, name, years["year"], marked=True)
    chart.label("x", list(years["year"]))
    chart.axis("y", rangemode="tozero")
    return chart


def _triangle(cells: pd.DataFrame, factors: pd.DataFrame) -> Table:
    """The factors stand below the age that they start from. The last is the tail."""
    ages = sorted({*factors["age"], *cells.get("age", [])})
    by_age, rows = factors.set_index("age").reindex(ages), []
    for origin, own in cells.groupby("origin", sort=False) if len(cells) else []:
        totals = own.set_index("age")["total"].reindex(ages)
        rows.append([str(origin), *("" if pd.isna(total) else count(total) for total in totals)])
    lines = {"factor": ("To the next age", fixed), "to_ultimate": ("To ultimate", fixed)}
    lines |= {"error": ("Standard error", percent)} if len(cells) else {}
    for name, (label, form) in lines.items():
        rows.append([label, *("" if pd.isna(value) else form(value) for value in by_age[name])])
    return Table(["Age in months", *map(str, ages)], rows, [False, *[True] * len(ages)])


def _development(results: Results) -> list[Block]:
    factors, cells = results.portfolio["development"], results.portfolio["triangles"]
    if factors.empty:
        return []
    panes: dict[str, list[Block]] = {}
    for (peril, measure), own in factors.groupby(["peril", "measure"], sort=False):
        chosen = cells
        if len(cells):
            chosen = cells[(cells["peril"] == peril) & (cells["measure"] == measure)]
        panes[f"{peril or 'All claims'}: {measure}"] = [_triangle(chosen, own)]
    words = "The age counts from the start of a period of loss. The last factor is the tail."
    if len(cells):
        words = (
            f"Each row holds the claims of one period of loss, as they stood at each age. {words} "
            "A row of cover takes the factors for the ages of its own days."
        )
    shown = [Picker("Show", panes)] if len(panes) > 1 else next(iter(panes.values()))
    return [Text("Development", "heading"), Text(words), *shown]


def _trends(results: Results) -> list[Block]:
    counts, perils = results.portfolio["future"]["count_trend"][0], results.portfolio["trends"]
    words = [f"The number of claims alone moves by {change(counts)} a year."] * pd.notna(counts)
    if perils["annual"].nunique() > 1:
        each = ", ".join(f"{peril} {change(annual)}" for peril, annual in perils.to_numpy())
        words.append(f"Each peril has a trend of its own: {each}.")
    return [Text(" ".join(words))] if words else []


def future(results: Results) -> Section:
    title = "Future level"
    if "bridge" not in results.portfolio:
        return Section(title)
    lines, years = _bridge(results), results.portfolio["bridge_years"]
    rows = "all rows, as the refit has them" if results.refit else "the training rows"
    columns: dict[str, Column] = {"year": "Year", "volume": (results.volume_label, count)}
    columns["observed"] = ("Observed", number)
    if results.data.development:
        columns["development"] = ("× development", fixed)
    if results.data.trend:
        columns["trend"] = ("× trend", fixed)
    columns["projected"] = ("Projected" if results.data.trend else "Developed", number)
    steps_shown: dict[str, Column] = {"step": "Step"}
    steps_shown["change"] = ("Change", lambda own: "" if pd.isna(own) else change(own))
    blocks: list[Block] = [
        Text(results.portfolio["future"]["words"][0]),
        *_trends(results),
        Text(
            f"This section shows {rows}. The other sections compare the models with the claims as "
            "they were observed, so the rates there are not those of the prices."
        ),
        Charts([_bridge_chart(lines, results.rate_label), _years_chart(years, results)]),
        table(lines, steps_shown | {"rate": (results.rate_label, number)}),
        Text(" ".join(_MEANINGS[step] for step in results.portfolio["bridge"]["step"])),
        table(years, columns),
    ]
    if results.data.start:
        blocks.append(Text("A row counts in the year that holds the middle of its observed cover."))
    return Section(title, blocks + _development(results))
