"""The section on a book that was sampled: what is over every row, and what is from the sample."""

import numpy as np
import pandas as pd

from ratecraft.evaluation.whole_book import PRICE
from ratecraft.report import blocks as form
from ratecraft.report.blocks import Block, Charts, Column, Fold, Picker, Section, Text, count, table
from ratecraft.report.charts import INK, PALETTE, Chart
from ratecraft.report.results import Results
from ratecraft.report.sections.data import claims_table, sizes_table

_MOST_FACTORS = 30


def sample_sentence(results: Results) -> list[str]:
    """For the verdict too."""
    if not results.is_sampled:
        return []
    rows, book = results.portfolio["sample"].iloc[0]
    whole = ["the section “The whole book”"]
    whole += ["the totals of the rate review"] * bool(results.review)
    whole += ["the way to the future rate"] * (results.refit and "bridge" in results.portfolio)
    return [
        f"The book has {count(book)} rows. Only {' and '.join(whole)} "
        f"{'are' if len(whole) > 1 else 'is'} over all of them. Every other figure comes from a "
        f"sample of {count(rows)} rows."
    ]


def _prices(results: Results) -> str:
    if not results.refit:
        return (
            "The prices are fitted on the sample alone. To fit them on every row, set refit: true."
        )
    return (
        "In the prices and exports, each GLM has its coefficients from every row, and its factors, "
        "bands and two-way tables from the sample. Other models are fitted on the sample, and "
        "take their overall level from every row."
    )


def _pane(results: Results, rows: pd.DataFrame) -> list[Block]:
    name, places, labels = rows["feature"].iloc[0], np.arange(len(rows)), rows["segment"].tolist()
    name = "predicted rate" if name == PRICE else name
    chart = Chart(f"Bars show {results.volume_label}.", name, results.rate_label, height=340)
    chart.volume(places, rows["exposure"], results.volume_label, labels)
    chart.line(
        places, rows["expected"] / rows["exposure"], PALETTE[0], "expected", labels, marked=True
    )
    chart.points(places, rows["observed"] / rows["exposure"], INK, "observed", labels)
    chart.label("x", labels, 14)
    columns: dict[str, Column] = {
        "segment": name,
        "rows": ("Rows", count),
        "observed": ("Observed", form.number),
        "expected": ("Expected", form.number),
    }
    if results.family.neutral:
        columns["ratio"] = ("Observed / expected", form.fixed)
    shown = table(rows.assign(ratio=rows["observed"] / rows["expected"]), columns)
    return [Charts([chart]), Fold("As a table", [shown])]


def _observed(results: Results) -> list[Block]:
    rows = results.portfolio["book_observed"]
    observed, expected = rows.loc[rows["feature"] == PRICE, ["observed", "expected"]].sum()
    note = (
        f"With the prices that predict gives, {results.champion} expects {form.number(expected)} "
        f"in all, and {form.number(observed)} was observed."
    )
    if results.data.calendar_column or results.data.development or results.data.trend:
        note += " Each row is expected at the level of its own time."
    if results.refit:
        note += " The refit has seen these rows, so this shows its fit and is no test of it."
    # After the price, the factors along which it strays most come first.
    strayed = (rows["observed"] - rows["expected"]).abs().groupby(rows["feature"]).sum()
    order = [PRICE, *strayed.drop(PRICE).nlargest(_MOST_FACTORS).index]
    panes = {
        "predicted rate" if name == PRICE else name: _pane(results, rows[rows["feature"] == name])
        for name in order
    }
    return [Text("Observed against expected", "heading"), Text(note), Picker("By", panes)]


def whole_book(results: Results) -> Section:
    if not results.is_sampled:
        return Section("The whole book")
    tables = results.portfolio
    blocks: list[Block] = [
        Text(f"{sample_sentence(results)[0]} {_prices(results)}"),
        table(tables["book_rows"], {"item": "Item", "rows": ("Rows", count)}),
        sizes_table(results, tables["book_size"]),
    ]
    if len(changed := tables["book_findings"].query("action == 'changed'")):
        columns: dict[str, Column] = {
            "column": "Column",
            "message": "Change",
            "rows": ("Rows", count),
        }
        blocks.append(Fold("What cleaning changed", [table(changed, columns)]))
    if "book_claims" in tables:
        blocks += [Text("The claims file", "heading"), claims_table(tables["book_claims"])]
    return Section("The whole book", blocks + _observed(results))
