"""The section on the tariff: its tables, the search for pairs, and the rules."""

import re

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm

from ratecraft.report import blocks as form
from ratecraft.report.blocks import Block, Chart, Charts, Section, Text, stacked, table
from ratecraft.report.canvas import (
    GREY,
    PALE,
    drawing,
    label_positions,
    short,
    spread_long_tail,
)
from ratecraft.report.results import Results
from ratecraft.tariffs.grids import as_grid
from ratecraft.tariffs.relativities import OTHER

_MOST_LEVELS, _CANDIDATES, _LABELLED_CELLS = 24, 12, 90


def _relativity_chart(axes: Axes, rows: pd.DataFrame, shade: str, neutral: int) -> None:
    axes.axhline(neutral, color=GREY, linewidth=0.8)
    if rows["level"].isna().all():
        # The first band is open below; draw it as wide as the second, but not down to zero.
        first, second = rows["to"].iloc[0], rows["to"].iloc[min(1, len(rows) - 1)]
        reach = second - first if second > first else 1
        starts = rows["from"].fillna(first - reach if first > reach or first <= 1 else first / 2)
        axes.fill_between(starts, rows["lower"], rows["upper"], step="post", color=PALE)
        axes.step(starts, rows["relativity"], where="post", color=shade)
        spread_long_tail(axes, starts)
    else:
        rows = rows[rows["exposure"] > 0].nlargest(_MOST_LEVELS, "exposure").sort_index()
        places = np.arange(len(rows))
        axes.vlines(places, rows["lower"], rows["upper"], color=GREY, linewidth=0.8)
        axes.plot(places, rows["relativity"], "o", color=shade)
        axes.set_xlim(-0.7, len(rows) - 0.3)
        label_positions(axes, rows["level"].tolist())
    if neutral:
        # Neither a boundless interval nor an effect of next to nothing should set the scale.
        values = rows["relativity"]
        top = min(rows["upper"].fillna(values).max(), 1.5 * values.max())
        bottom = max(rows["lower"].fillna(values).min(), values.min() / 1.5)
        axes.set_ylim(min(0.95 * bottom, 0.9), max(1.05 * top, 1.1))


def _label(results: Results) -> str:
    labels = {"gaussian": "effect", "bernoulli": "relativity of the odds"}
    return labels.get(results.family.name, "relativity")


def _relativities(results: Results, name: str, rows: pd.DataFrame, order: list[str]) -> Charts:
    charts: list[Chart] = []
    for factor in order[: results.settings.max_features]:
        own = rows[rows["factor"] == factor]
        caption = factor + ": the largest levels" * bool(own["level"].count() > _MOST_LEVELS + 1)
        with drawing(charts, caption, factor, _label(results), small=True, height=3) as axes:
            _relativity_chart(axes, own, results.colour(name), results.family.neutral)
    return Charts(charts, 3)


def _heat_map(charts: list[Chart], results: Results, cells: pd.DataFrame) -> None:
    grid = as_grid(cells).drop(index=OTHER, columns=OTHER, errors="ignore")
    first, second = cells[["first", "second"]].iloc[0]
    effects = np.log(grid) if results.family.neutral else grid
    with drawing(
        charts, f"{first} × {second}: {_label(results)}.", second, first, height=4
    ) as axes:
        axes.pcolormesh(effects.to_numpy(), cmap="RdBu_r", norm=CenteredNorm(0), alpha=0.75)
        for (row, column), value in np.ndenumerate(grid if grid.size <= _LABELLED_CELLS else []):
            text = f"{value:.2f}" if results.family.neutral else form.number(value, 2)
            axes.text(column + 0.5, row + 0.5, text, ha="center", va="center", size=7)
        down, across = (
            [short(re.sub(", under.*", "", key), 16) for key in keys] for keys in grid.axes
        )
        axes.set_yticks(np.arange(len(down)) + 0.5, down, size=7)
        axes.set_xticks(np.arange(len(across)) + 0.5, across, size=7, rotation=45, ha="right")
        axes.invert_yaxis()


def _candidates(results: Results, candidates: pd.DataFrame) -> list[Block]:
    columns: dict[str, form.Column] = {"feature": "Factor", "other": "With"}
    for key, header in (
        ("evidence", "Evidence"),
        ("evidence_left", "Beside the tables kept"),
        ("bar", "Bar"),
    ):
        columns[key] = (header, lambda value: f"{value:,.1f}")
    columns["kept"] = ("Kept", form.yes_no)
    for name, ranking in list(results.having("interactions").items())[:1]:
        pairs = zip(ranking["feature"], ranking["other"], strict=True)
        ranks = {frozenset(pair): str(rank) for rank, pair in enumerate(pairs, 1)}
        own = zip(candidates["feature"], candidates["other"], strict=True)
        candidates = candidates.assign(rank=[ranks.get(frozenset(pair), "–") for pair in own])
        columns["rank"] = (f"Rank in {name}", lambda text: text)
    note = (
        f"All {len(candidates)} pairs were tried on the training rows. Evidence is twice the log "
        "of the ratio of marginal likelihoods, with the table and without. The bar allows for the "
        "number of pairs."
    )
    shown = candidates[(candidates.index < _CANDIDATES) | candidates["kept"]]
    return [Text("The search for pairs", "heading"), Text(note), table(shown, columns)]


def _cost(name: str, cost: pd.Series) -> str:
    sentence = f"Its rules change the test deviance of {name} by {form.signed(cost['difference'])}"
    if pd.notna(cost["lower"]):
        sentence += f" (95% interval {form.signed(cost['lower'])} to {form.signed(cost['upper'])})"
    sentence += ", against the same model left to itself."
    if cost["difference"] > 0 and cost["gain"] > 0:
        share = form.percent(cost["difference"] / cost["gain"])
        sentence += f" That is {share} of what that model gains on one flat rate."
    return sentence


def _steering(results: Results) -> list[Block]:
    blocks: list[Block] = [
        Text(_cost(name, cost.iloc[0])) for name, cost in results.having("steering").items()
    ]
    if rules := results.having("rules"):
        headers = {name: name.capitalize() for name in ("model", "factor", "rule", "value")}
        blocks.append(table(stacked(rules), headers))
    for name, rows in results.having("controls").items():
        blocks.append(Text(f"The controls of {name}, as fitted. Prices take each at its base."))
        blocks.append(_relativities(results, name, rows, list(rows["factor"].unique())))
    return [Text("Steering", "heading"), *blocks] if blocks else []


def tariff(results: Results) -> Section:
    blocks: list[Block] = []
    if (name := results.tariff) is not None:
        tables = results.models[name]
        rows, cells = tables["relativities"], tables["cells"]
        order = [
            factor for factor in tables["importance"]["feature"] if factor in {*rows["factor"]}
        ]
        note = (
            f"It has {1 + len(rows) + len(cells):,} entries. Relativities are against each "
            "factor's base. The 95% intervals are what the data allows without shrinkage, so a "
            "shrunken relativity need not lie in their middle."
        )
        blocks += [Text(f"Relativities in {name}", "heading"), Text(note)]
        blocks.append(_relativities(results, name, rows, order))
        charts: list[Chart] = []
        for _, own in cells.groupby("factor", sort=False):
            _heat_map(charts, results, own)
        if charts:
            note = (
                "Each multiplies in as one more factor. Its rows and columns average to no effect."
            )
            blocks += [Text("Two-way tables", "heading"), Text(note), Charts(charts)]
        if len(tables.get("candidates", [])):
            blocks += _candidates(results, tables["candidates"])
    return Section("Tariff", blocks + _steering(results))
