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
        f"All {len(candidates)} pairs were tried on the training rows. Evidence measures how much "
        "a two-way table improves the fit: it is twice the log of the ratio of the marginal "
        "likelihoods with and without the table. To be kept, a pair must pass the bar, which "
        "allows for trying so many."
    )
    shown = candidates[(candidates.index < _CANDIDATES) | candidates["kept"]]
    return [Fold("The search for pairs", [Text(note), table(shown, columns)])]


def _cost(name: str, cost: pd.Series) -> str:
    sentence = f"Its rules change the test deviance of {name} by {form.signed(cost['difference'])}"
    if pd.notna(cost["lower"]):
        sentence += f" (95% interval {form.signed(cost['lower'])} to {form.signed(cost['upper'])})"
    sentence += ", compared with the same model without them."
    if cost["difference"] > 0 and cost["gain"] > 0:
        share = form.percent(cost["difference"] / cost["gain"])
        sentence += f" That is {share} of what that model gains over one flat rate."
    return sentence


def _steering(results: Results) -> list[Block]:
    blocks: list[Block] = [
        Text(_cost(name, cost.iloc[0])) for name, cost in results.having("steering").items()
    ]
    if rules := results.having("rules"):
        listed = stacked(rules).fillna("")
        keys = ("model", "part", "factor", "rule", "value", "reason")
        headers = {key: key.capitalize() for key in keys if key in listed and listed[key].any()}
        blocks.append(table(listed, headers, most=len(listed)))
    for name, rows in results.having("controls").items():
        priced = (
            "A control does not affect prices: every row is priced at the base that you gave, or "
            "else at the portfolio's average."
        )
        blocks.append(Text(f"The controls of {name}, as fitted. {priced}"))
        factors = rows.groupby("factor", sort=False)
        blocks.append(Charts([relativity_chart(results, name, own) for _, own in factors]))
    return [Text("Steering", "heading"), *blocks] if blocks else []


def tariff(results: Results) -> Section:
    blocks, tables = factor_views(results), results.models.get(results.tariff or "", {})
    if tables:
        note = (
            f"{results.tariff} has {1 + len(tables['relativities']) + len(tables['cells']):,} "
            "entries. A relativity compares a level with its factor's base level. Where data is "
            "thin, relativities are shrunk towards no effect. The 95% intervals are not shrunk, "
            "so a relativity may lie off their centre."
        )
        blocks.insert(0, Text(note))
    if len(cells := tables.get("cells", pd.DataFrame())):
        note = (
            "A two-way table adjusts the price for a combination of two factors, on top of their "
            "own relativities. Each of its rows and columns averages to no effect, weighted by "
            "its exposure. If a factor is monotone, the weights are the whole portfolio's."
        )
        charts = [_heat_map(results, own) for _, own in cells.groupby("factor", sort=False)]
        blocks += [Text("Two-way tables", "heading"), Text(note), Charts(charts)]
    if len(tables.get("candidates", [])):
        blocks += _candidates(results, tables["candidates"])
    if maps := effect_maps(results):
        blocks += [Text("Territories", "heading"), Charts(maps)]
    return Section("Tariff", blocks + stability(results) + _steering(results))
