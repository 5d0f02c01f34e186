"""The rate review: the overall change, the relativities, the caps and the loss ratios."""

import numpy as np
import pandas as pd

from ratecraft.report import blocks as form
from ratecraft.report.blocks import (
    Block,
    Charts,
    Column,
    Fold,
    Picker,
    Section,
    Text,
    count,
    filed,
    table,
)
from ratecraft.report.charts import BLUE, GREY, INK, PALETTE, RED, Chart
from ratecraft.report.results import Results

_MOST_LEVELS, _MOST_FACTORS, _MOST_TICKS = 30, 30, 20
_STYLES = {
    "current": (GREY, "square"),
    "indicated": (PALETTE[1], "diamond"),
    "selected": (PALETTE[0], "circle"),
    "charged": (INK, "x-thin-open"),
}
_GROUPS = {
    "up": "Held to the cap on rises",
    "down": "Held to the cap on falls",
    "minimum": "Raised to the minimum",
    "free": "Not held",
}


def _amount(value: float) -> str:
    return "–" if pd.isna(value) else count(round(value)).replace("-", "−")


def _signed_amount(value: float) -> str:
    return "+" * (round(value) > 0) + _amount(value)


def review_sentence(results: Results) -> str:
    """The review in a line, for the verdict too."""
    totals = results.review["totals"].iloc[0]
    if results.data.current is None:
        return (
            f"The premiums add up to {_amount(totals['charged'])}, with an expected loss ratio of "
            f"{form.percent(totals['loss_ratio_after'])}."
        )
    selected = f"The premiums change today's total by {form.change(round(totals['change'], 4))}."
    if not results.knows_losses:
        return f"{selected} No change is indicated, since the cost of a claim is not given."
    return (
        f"The indicated overall change is {form.change(totals['indicated_change'])}. {selected} "
        f"The expected loss ratio goes from {form.percent(totals['loss_ratio_before'])} to "
        f"{form.percent(totals['loss_ratio_after'])}."
    )


def _scope(results: Results, totals: pd.Series) -> str:
    note = f"These figures use {results.champion}, with the prices that predict gives, "
    note += f"on a book of {count(totals['rows'])} rows."
    if results.is_sampled:
        note += " The totals and the caps are over all of them, and the rest is from the sample."
    if results.data.current:
        unit = "one unit of exposure" if totals["per_exposure"] else "the whole row"
        note += f" Today's price is {results.data.current}, taken as the price of {unit}."
    if results.data.calendar and results.knows_losses:
        note += " All expected losses are at the latest year's level, as the prices are."
    if totals["new_rows"]:
        note += (
            f" Another {count(totals['new_rows'])} have no price today. They are not capped, and "
            "count in no total."
        )
    if totals["unpriced_rows"]:
        note += (
            f" Left out: {count(totals['unpriced_rows'])} rows that lack an exposure or a weight, "
            "or cannot be read."
        )
    return note


def _overall(results: Results, totals: pd.Series) -> list[Block]:
    lines = {
        "losses": "Expected losses",
        "claims_expense": "Claims expense",
        "fixed_expense": "Fixed expense",
        "variable_expense": "Variable expense",
        "profit": "Profit",
        "indicated": "Indicated premium",
    }
    lines = lines if results.knows_losses else {}
    lines |= {"today": "Today's premium", "charged": "Premium charged"}
    rows = pd.DataFrame({"item": lines.values(), "amount": totals[list(lines)].astype(float)})
    rows = rows[rows["amount"].notna() & (rows["amount"] != 0)]
    columns: dict[str, Column] = {"item": "", "amount": ("Total", _amount)}
    if results.data.current:
        rows = rows.assign(share=rows["amount"] / totals["today"])
        columns["share"] = ("Of today's premium", form.percent)
    blocks: list[Block] = [Text(review_sentence(results)), table(rows, columns)]
    if pd.notna(totals["large_loss"]):
        note = (
            f"The expected losses leave out what lies above {count(totals['large_loss'])} on each "
            "claim, so the indicated premium is too low. Set data.claims_file.excess: spread."
        )
        blocks.append(Text(note))
    return [*blocks, Text(_scope(results, totals))]


def _relativity_pane(results: Results, rows: pd.DataFrame) -> list[Block]:
    factor, banded = rows[["factor", "banded"]].iloc[0]
    shown = rows if banded else rows.nlargest(_MOST_LEVELS, "exposure").sort_index()
    caption = f"Bars show {results.volume_label}." + " The largest levels." * (
        len(shown) < len(rows)
    )
    chart = Chart(caption, factor, results.effect_label, height=380)
    places, labels = np.arange(len(shown)), shown["level"].tolist()
    chart.volume(places, shown["exposure"], results.volume_label, labels)
    keys = [key for key in _STYLES if key in rows]
    for position, key in enumerate(keys):
        shade, symbol = _STYLES[key]
        across = places + (0 if banded else 0.14 * (position - (len(keys) - 1) / 2))
        style = {"mode": "lines+markers", "line": {"color": shade, "width": 1.4}} if banded else {}
        marker = {"symbol": symbol, "size": 5 if len(shown) > 15 else 7}
        chart.points(across, shown[key], shade, key, labels, marker=marker, **style)
    chart.rule("y", results.family.neutral)
    # A spline has more bands than there is room for labels.
    every = -(-len(labels) // _MOST_TICKS) if banded else 1
    chart.label(
        "x", [label.split(", under")[0] * (i % every == 0) for i, label in enumerate(labels)]
    )
    columns: dict[str, Column] = {"level": factor}
    columns["exposure"] = (results.volume_label.capitalize(), count)
    columns |= {key: (key.capitalize(), form.fixed) for key in keys}
    return [Charts([chart]), Fold("As a table", [table(shown, columns)])]


def side_by_side(results: Results, rows: pd.DataFrame) -> list[Block]:
    if rows.empty:
        return []
    model, bands = results.champion, rows["bands"].iloc[0]
    note = (
        f"The selected relativities are those of {model}. The indicated ones come from the same "
        "model without your rules, and are worked back from its prices."
    )
    if "weights" in results.models[model]:
        note = (
            f"The selected relativities are those of {model}. A blend is not fitted again without "
            "any rules of its members, so the indicated ones are the same."
        )
    elif "steering" not in results.models[model]:
        note = (
            f"The selected relativities are those of {model}. It has no rules of yours, so the "
            "indicated ones are the same."
        )
    elif results.refit:
        note += " Indicated is fitted on the training rows, and selected on every row."
    if "current" in rows:
        note += " The current ones are worked back from today's prices."
    if "charged" in rows:
        note += (
            " The charged ones are worked back from the new premiums. They differ from the "
            "selected ones because of fixed expenses and caps."
        )
    where = f"the bands of {bands}, or else on quantile bands" if bands else "quantile bands"
    note += f" All are on {where}, with the other factors held equal and without two-way tables."
    if texts := [name for name in results.data.text if name in set(rows["factor"])]:
        note += f" The bands of a text ({', '.join(texts)}) are of the score that its words give."
    # The factors that differ most from today come first.
    effect, neutral = np.log if results.family.neutral else np.positive, results.family.neutral
    moved = abs(effect(rows["selected"]) - effect(rows.get("current", neutral))) * rows["exposure"]
    order = moved.groupby(rows["factor"]).sum().nlargest(_MOST_FACTORS).index
    panes = {name: _relativity_pane(results, rows[rows["factor"] == name]) for name in order}
    return [Text("Relativities", "heading"), Text(note), Picker("Factor", panes)]


def _limits(results: Results, totals: pd.Series) -> list[Block]:
    groups = results.review["limits"].set_index("group")
    if set(groups.index) <= {"free"}:
        return []
    note = ""
    if "up" in groups.index:
        share, transfer = groups.loc["up", ["share", "transfer"]]
        note = (
            f"The cap on rises holds {form.percent(share)} of the book. Those policies pay "
            f"{_amount(abs(transfer))} {'less' if transfer < 0 else 'more'} than they would at the "
            "same total without caps or a minimum. That is "
            f"{form.percent(abs(transfer) / totals['charged'])} of all premium. "
        )
    if results.data.current:
        note += (
            f"The off-balance is {form.change(totals['off_balance'])}: to keep the total, every "
            "premium that is not at a limit changes by that much. In all, indicated premiums are "
            f"multiplied by {totals['factor']:.7g}."
        )
    if totals["rows_past_cap"]:
        note += (
            f" For {count(totals['rows_past_cap'])} rows the minimum lies above the cap on rises, "
            "and they pay the minimum."
        )
    columns: dict[str, Column] = {
        "group": "Policies",
        "rows": ("Rows", count),
        "share": (f"Share of {results.volume_label}", form.percent),
        "today": ("Today", _amount),
        "unlimited": ("Without limits", _amount),
        "charged": ("Charged", _amount),
        "transfer": ("Difference", _signed_amount),
        "change": ("Against today", form.change),
    }
    rows = groups.rename(_GROUPS).reset_index().dropna(axis="columns", how="all")
    return [Text("Caps and the minimum", "heading"), Text(note), table(rows, columns)]


def _segment_pane(results: Results, rows: pd.DataFrame, *, limited: bool) -> list[Block]:
    factor, places, labels = rows["feature"].iloc[0], np.arange(len(rows)), rows["segment"].tolist()
    columns: dict[str, Column] = {"segment": factor}
    columns["exposure"] = (results.volume_label.capitalize(), count)
    charts = []
    if results.knows_losses:
        charts.append(chart := Chart("Expected loss ratio.", factor, "%", small=True, height=320))
        for key, shade in (("before", GREY), ("after", PALETTE[0])):
            if rows[f"loss_ratio_{key}"].notna().any():
                chart.line(places, 100 * rows[f"loss_ratio_{key}"], shade, key, labels, marked=True)
                columns[f"loss_ratio_{key}"] = (f"Loss ratio {key}", form.percent)
    if limited:
        unit = f"% of {results.volume_label}"
        charts.append(chart := Chart("Who is held.", factor, unit, small=True, height=320))
        for key, name, shade in (("held_up", "pay less", BLUE), ("held_down", "pay more", RED)):
            chart.bars(places, 100 * rows[key], shade, labels, f"held to {name}")
            columns[key] = (f"Held to {name}", form.percent)
        chart.layout["barmode"] = "stack"
        caption, unit = "Who pays for the limits.", "against no limits, %"
        charts.append(chart := Chart(caption, factor, unit, small=True, height=320))
        shades = [RED if transfer > 0 else BLUE for transfer in rows["transfer"]]
        chart.bars(places, 100 * rows["transfer"], shades, labels)
        columns["transfer"] = ("Against no limits", form.change)
    for chart in charts:
        chart.label("x", labels, 12)
    return [Charts(charts), Fold("As a table", [table(rows, columns)])]


def _segments(results: Results, *, limited: bool) -> list[Block]:
    if (rows := results.review["segments"]).empty or not (limited or results.knows_losses):
        return []
    # The factors along which today's prices stray most from the expected losses come first.
    price = rows["today"].fillna(rows["charged"])
    strayed = (rows["losses"] - price * rows["losses"].sum() / price.sum()).abs()
    order = strayed.groupby(rows["feature"]).sum().nlargest(_MOST_FACTORS).index
    panes = {
        name: _segment_pane(results, rows[rows["feature"] == name], limited=limited)
        for name in order
    }
    note = (
        "Losses are those that the model expects, so the ratios show how far premiums follow the "
        "model, and not whether it is right. A fixed expense lowers the ratio of cheap policies."
    )
    notes = [Text(note)] * results.knows_losses
    return [Text("By segment", "heading"), *notes, Picker("Factor", panes)]


def rate_review(results: Results) -> Section:
    if not results.review:
        return Section("Rate review")
    totals = results.review["totals"].iloc[0]
    limits = _limits(results, totals)
    relativities = filed("relativities", side_by_side(results, results.review["relativities"]))
    blocks = [*_overall(results, totals), *relativities, *limits]
    return Section("Rate review", blocks + _segments(results, limited=bool(limits)))
