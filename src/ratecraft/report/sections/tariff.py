"""The section on the tariff: its tables, the search for pairs, and the rules."""

import re

import numpy as np
import pandas as pd

from ratecraft.ratebook.grids import as_grid
from ratecraft.ratebook.listing import OTHER
from ratecraft.report import blocks as form
from ratecraft.report.blocks import (
    Block,
    Charts,
    Fold,
    Section,
    Text,
    count,
    number,
    stacked,
    table,
)
from ratecraft.report.charts import (
    BLUE_TO_RED,
    Chart,
    Spec,
    numbers,
    plain,
)
from ratecraft.report.results import Results
from ratecraft.report.sections.factors import factor_views, relativity_chart, stability
from ratecraft.report.sections.territories import effect_maps

_CANDIDATES, _LABELLED_CELLS = 12, 130


def _heat_map(results: Results, cells: pd.DataFrame) -> Chart:
    grid, volume = (
        as_grid(cells, value).drop(index=OTHER, columns=OTHER, errors="ignore")
        for value in ("relativity", "exposure")
    )
    first, second = cells[["first", "second"]].iloc[0]
    chart = Chart(f"{first} × {second}: {results.effect_label}.", second, first, height=380)
    effects = (np.log(grid) if results.family.neutral else grid).to_numpy()
    texts = grid.map("{:.2f}".format if results.family.neutral else lambda v: number(v, 2))
    hover = [
        [
            f"{plain(row)}<br>{plain(column)}<br>{number(grid.at[row, column])}<br>"
            f"{plain(results.volume_label)}: {count(volume.at[row, column])}"
            for column in grid.columns
        ]
        for row in grid.index
    ]
    options: Spec = {"z": [numbers(row) for row in effects], "zmid": 0, "colorscale": BLUE_TO_RED}
    options |= {"hovertext": hover, "hovertemplate": "%{hovertext}<extra></extra>"}
    if grid.size <= _LABELLED_CELLS and grid.shape[1] <= 14:
        options |= {"text": texts.to_numpy().tolist(), "texttemplate": "%{text}"}
        options["textfont"] = {"size": 10}
    chart.add(range(grid.shape[1]), range(len(grid)), type="heatmap", showscale=False, **options)
    for axis, keys in zip("yx", grid.axes, strict=True):
        chart.label(axis, [re.sub(", under.*", "", key) for key in keys])
    return chart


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
    return [Fold("The search for pairs", [Text(note), table(shown, columns)])]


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
        priced = "Prices take each at its stated base, or without one at the portfolio's average."
        blocks.append(Text(f"The controls of {name}, as fitted. {priced}"))
        factors = rows.groupby("factor", sort=False)
        blocks.append(Charts([relativity_chart(results, name, own) for _, own in factors]))
    return [Text("Steering", "heading"), *blocks] if blocks else []


def tariff(results: Results) -> Section:
    blocks, tables = factor_views(results), results.models.get(results.tariff or "", {})
    if tables:
        note = (
            f"{results.tariff} has {1 + len(tables['relativities']) + len(tables['cells']):,} "
            "entries. Relativities are against each factor's base. The 95% intervals are what the "
            "data allows without shrinkage, so a shrunken relativity need not lie in their middle."
        )
        blocks.insert(0, Text(note))
    if len(cells := tables.get("cells", pd.DataFrame())):
        note = (
            "Each is one more factor. Its rows and columns average to no effect: over their own "
            "exposure, or with a monotone factor over the whole portfolio's."
        )
        charts = [_heat_map(results, own) for _, own in cells.groupby("factor", sort=False)]
        blocks += [Text("Two-way tables", "heading"), Text(note), Charts(charts)]
    if len(tables.get("candidates", [])):
        blocks += _candidates(results, tables["candidates"])
    if maps := effect_maps(results):
        blocks += [Text("Territories", "heading"), Charts(maps)]
    return Section("Tariff", blocks + stability(results) + _steering(results))
