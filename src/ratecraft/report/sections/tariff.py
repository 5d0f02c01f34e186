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
    filed,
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
from ratecraft.report.sections.sizes import accuracy_against_size
from ratecraft.report.sections.territories import effect_maps

_CANDIDATES, _LABELLED_CELLS = 12, 130


def _heat_maps(results: Results, cells: pd.DataFrame) -> list[Chart]:
    """A three-way table has a map for each band or class of its shortest side, on one scale."""
    name = cells["factor"].iloc[0]
    cells = cells[~cells.filter(regex="^level").eq(OTHER).any(axis=1)]
    grid, volume = (as_grid(cells, value) for value in ("relativity", "exposure"))
    reach = np.abs(_effects(results, grid)).max()
    if grid.index.nlevels == 1:
        return [_heat_map(results, name, grid, volume, reach)]
    both = pd.DataFrame({"grid": grid.stack(), "volume": volume.stack()})
    keys = [both.index.unique(factor) for factor in both.index.names]
    held = min(keys, key=len)
    rows, columns = (own for own in keys if own is not held)
    charts = []
    for key in held:
        own = both.xs(key, level=held.name)
        grid, volume = (own[n].unstack().reindex(index=rows, columns=columns) for n in own)
        charts.append(
            _heat_map(results, f"{name}, where {held.name} is {key}", grid, volume, reach)
        )
    return charts


def _effects(results: Results, grid: pd.DataFrame) -> np.ndarray:
    return np.log(grid.to_numpy()) if results.family.neutral else grid.to_numpy()


def _heat_map(
    results: Results, title: str, grid: pd.DataFrame, volume: pd.DataFrame, reach: float
) -> Chart:
    down, across = (str(keys.name) for keys in grid.axes)
    chart = Chart(f"{title}: {results.effect_label}.", across, down, height=380)
    texts = grid.map("{:.2f}".format if results.family.neutral else lambda v: number(v, 2))
    hover = [
        [
            f"{plain(row)}<br>{plain(column)}<br>{number(grid.at[row, column])}<br>"
            f"{plain(results.volume_label)}: {count(volume.at[row, column])}"
            for column in grid.columns
        ]
        for row in grid.index
    ]
    options: Spec = {"z": [numbers(row) for row in _effects(results, grid)]}
    options |= {"zmin": -float(reach), "zmax": float(reach), "colorscale": BLUE_TO_RED}
    options |= {"hovertext": hover, "hovertemplate": "%{hovertext}<extra></extra>"}
    if grid.size <= _LABELLED_CELLS and grid.shape[1] <= 14:
        options |= {"text": texts.to_numpy().tolist(), "texttemplate": "%{text}"}
        options["textfont"] = {"size": 10}
    chart.add(range(grid.shape[1]), range(len(grid)), type="heatmap", showscale=False, **options)
    for axis, keys in zip("yx", grid.axes, strict=True):
        chart.label(axis, [re.sub(", under.*", "", key) for key in keys])
    return chart


def _crossed(results: Results, cells: pd.DataFrame) -> list[Block]:
    notes = {
        "Two-way tables": "A two-way table adjusts the price for a combination of two factors, on "
        "top of their own relativities. Each of its rows and columns averages to no effect, "
        "weighted by its exposure. If a factor is monotone, the weights are the whole portfolio's.",
        "Three-way tables": "A three-way table adjusts the two-way tables of its factors in the "
        "same way. It is drawn in slices, which share one scale of colours.",
    }
    three = cells.reindex(columns=["third"])["third"].notna()
    blocks: list[Block] = []
    for (heading, note), rows in zip(notes.items(), (cells[~three], cells[three]), strict=True):
        tables = rows.groupby("factor", sort=False)
        if charts := [chart for _, own in tables for chart in _heat_maps(results, own)]:
            blocks += [Text(heading, "heading"), Text(note), Charts(charts)]
    return blocks


def _search_columns(**factors: str) -> dict[str, form.Column]:
    columns: dict[str, form.Column] = {**factors}
    for key, header in (
        ("evidence", "Evidence"),
        ("evidence_left", "Beside the tables kept"),
        ("bar", "Bar"),
    ):
        columns[key] = (header, lambda value: f"{value:,.1f}")
    return columns | {"kept": ("Kept", form.yes_no)}


def _leading(candidates: pd.DataFrame) -> pd.DataFrame:
    return candidates[(candidates.index < _CANDIDATES) | candidates["kept"]]


def _triples(triples: pd.DataFrame) -> list[Block]:
    note = (
        f"Once the two-way tables were fitted, {len(triples)} triples of the strongest factors "
        "were tried in the same way. A triple is kept only if it passes the bar. It brings the "
        "two-way tables of its factors with it, even where the search for pairs did not keep them."
    )
    columns = _search_columns(feature="Factor", other="With", third="And")
    return [Fold("The search for triples", [Text(note), table(_leading(triples), columns)])]


def _candidates(results: Results, candidates: pd.DataFrame) -> list[Block]:
    columns = _search_columns(feature="Factor", other="With")
    for name, ranking in list(results.having("interactions").items())[:1]:
        pairs = zip(ranking["feature"], ranking["other"], strict=True)
        ranks = {frozenset(pair): str(rank) for rank, pair in enumerate(pairs, 1)}
        own = zip(candidates["feature"], candidates["other"], strict=True)
        candidates = candidates.assign(rank=[ranks.get(frozenset(pair), "–") for pair in own])
        columns["rank"] = (f"Rank in {name}", lambda text: text)
    note = (
        f"All {len(candidates)} pairs were tried on the training rows. Evidence measures how much "
        "a two-way table improves the fit: it is twice the log of the ratio of the marginal "
        "likelihoods with and without the table. A pair is kept if it passes the bar, which "
        "allows for trying so many. Where this portfolio probably has many small interactions, the "
        "most promising weaker pairs are kept as well, with their effects shrunk. That is the case "
        "if those pairs show it together, or if several pairs pass and the rest do not rule it out."
    )
    return [Fold("The search for pairs", [Text(note), table(_leading(candidates), columns)])]


def _tried(factors: pd.DataFrame) -> list[Block]:
    columns: dict[str, form.Column] = {
        "feature": "Factor",
        "evidence": ("Evidence", lambda value: f"{value:,.1f}"),
        "real": ("Share that is real", lambda value: f"{np.clip(value, 0, 1):.0%}"),
        "kept": ("Kept", form.yes_no),
    }
    note = (
        f"The tariff keeps {factors['kept'].sum()} of the {len(factors)} factors that it tried on "
        "the training rows. Evidence measures how much a factor improves the fit, beside the "
        "others. Part of a fitted effect is chance, and the rest should show again in new rows. A "
        "factor is kept if about half or more is real, or if it has a jump or a two-way table. "
        "Where several factors are real, a weaker one is kept if it probably matters. A tiny "
        "effect is left out. Factors with a rule of yours are kept, and are not listed."
    )
    shown = table(factors, columns, most=len(factors))
    return [Fold("The factors tried", [Text(note), shown])]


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
    return filed("relativities", [Text("Steering", "heading"), *blocks]) if blocks else []


def tariff(results: Results) -> Section:
    blocks, tables = factor_views(results), results.models.get(results.tariff or "", {})
    if tables:
        entries = 1 + len(tables["relativities"]) + len(tables["cells"])
        note = (
            f"{results.tariff} has {entries:,} "
            "entries. A relativity compares a level with its factor's base level. Where data is "
            "thin, relativities are shrunk towards no effect. The 95% intervals are not shrunk, "
            "so a relativity may lie off their centre."
        )
        blocks.insert(0, Text(note))
    if len(cells := tables.get("cells", pd.DataFrame())):
        blocks += _crossed(results, cells)
    if len(tables.get("factors", [])):
        blocks += filed("selection", _tried(tables["factors"]))
    if len(tables.get("candidates", [])):
        blocks += filed("selection", _candidates(results, tables["candidates"]))
    if len(tables.get("triples", [])):
        blocks += filed("selection", _triples(tables["triples"]))
    if len(tables.get("sizes", [])) > 1:
        blocks += filed("selection", accuracy_against_size(results, tables["sizes"], entries))
    if maps := effect_maps(results):
        blocks += [Text("Territories", "heading"), Charts(maps)]
    return Section("Tariff", blocks + stability(results) + _steering(results))
