"""The section on protected attributes: prices by group, proxies, and what parity would cost."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ratecraft.core.errors import listing
from ratecraft.report import blocks as form
from ratecraft.report.blocks import Block, Charts, Column, Section, Table, Text, folded, table
from ratecraft.report.charts import Chart, colour, whiskers
from ratecraft.report.results import Results

_MEASURES: dict[str, tuple[str, Callable[[Any], str]]] = {
    "share": ("Share", form.percent),
    "mean": ("Mean price", form.number),
    "balance": ("Observed / expected", form.fixed),
    "standardised": ("Standardised difference", form.fixed),
    "passed": ("Passes", form.percent),
    "impact": ("Adverse impact ratio", form.fixed),
}
_NO_CLAIM = (
    "These are measures of the prices. They do not show that a price complies with any law, and "
    "no threshold is applied to them."
)


def _words(text: str) -> str:
    """Marks a column of figures that are already spelt out."""
    return text


def _ranges(rows: pd.DataFrame, keys: list[str], spell: Callable[[Any], str]) -> list[str]:
    """Each figure with its interval."""
    return [
        spell(value) + ("" if pd.isna(lower) else f" ({spell(lower)} to {spell(upper)})")
        for value, lower, upper in rows.reindex(columns=keys).itertuples(index=False)
    ]


def _introduction(results: Results) -> list[Block]:
    variants, protected = results.fairness["variants"], results.data.protected
    name, own = variants["model"].iloc[0], variants.loc[variants["own"], "variant"].tolist()
    text = f"No price reads {listing(protected)}. " * bool(protected)
    text += (
        "If an attribute is simply left out, other factors can stand in for it. So we compare two "
        f"versions of the model {name} on the test rows. The unaware price is fitted without the "
        "attribute. The discrimination-free price is fitted with it, and charges each row the mean "
        "of its prices over the portfolio's mix of groups."
    )
    text += "".join(f" As it stands, {name} gives the {variant} price." for variant in own)
    if own == ["unaware"]:
        text += " To charge the other, set control: average for the attribute under its factors."
    failed = variants[variants["failure"] != ""]
    notes = [
        f"The version '{r.variant}' could not be fitted: {r.failure}" for r in failed.itertuples()
    ]
    return [Text(own) for own in (text, _NO_CLAIM, *notes)]


def _legend(results: Results) -> Text:
    given, scored = results.settings.cut_off, results.family.name == "bernoulli"
    if given is None:
        share = results.fairness["variants"]["passed"].iloc[0]
        best = "best scores" if scored else "lowest prices"
        passes = f"The cut-off passes the {share:.0%} of validation rows with the {best}."
    else:
        wanted = "score is at least" if scored else "price is at most"
        passes = f"A row passes if its {wanted} {given:g}."
    shifted = "long_run" in results.models[results.champion]
    return Text(
        f"A price here is the predicted {results.rate_label}"
        f"{', before the shift to the long-run rate' * shifted}. Brackets hold 95% intervals. The "
        "standardised difference is a group's mean price less the reference group's, in standard "
        "deviations of the price. The adverse impact ratio is the share of a group that passes a "
        f"cut-off, over that share of the reference group. {passes} Groups can still differ under "
        "the discrimination-free price, and even differ more, because their other factors differ."
    )


def _by_group(rows: pd.DataFrame, keys: list[str], kind: str = "Price") -> Table:
    """Each group's prices stand together."""
    rows = rows.iloc[np.argsort(pd.factorize(rows["group"])[0], kind="stable")]
    rows = rows.assign(group=rows["group"] + np.where(rows["reference"], " (reference)", ""))
    columns: dict[str, Column] = {"group": "Group", "price": kind}
    for key in keys:
        header, spell = _MEASURES[key]
        rows[key] = _ranges(rows, [key, f"{key}_lower", f"{key}_upper"], spell)
        columns[key] = (header.replace("price", kind.lower()), _words)
    return table(rows, columns)


def _premiums(results: Results, rows: pd.DataFrame) -> list[Block]:
    if rows.empty:
        return []
    exposure = results.data.exposure_name
    text = "These are the premiums that the book would be charged"
    text += f", per unit of {exposure}." if exposure else "."
    if results.pricing is not None and results.pricing.caps is not None:
        text += " A cap holds a premium near today's, and so keeps some of today's differences."
    return [Text(text), _by_group(rows, ["share", "mean", "standardised"], "Premium")]


def _chart(attribute: str, rows: pd.DataFrame, key: str, axis: str) -> Chart:
    groups, prices = (rows[name].unique().tolist() for name in ("group", "price"))
    chart = Chart(f"{_MEASURES[key][0]} by {attribute}", attribute, axis)
    for place, price in enumerate(prices):
        own, shade = rows[rows["price"] == price], colour(place)
        x = own["group"].map(groups.index) + 0.15 * (place - (len(prices) - 1) / 2)
        reach = whiskers(own[key] - own[f"{key}_lower"], own[f"{key}_upper"] - own[key], shade)
        chart.points(x, own[key], shade, price, own["group"], error_y=reach)
    chart.label("x", groups)
    if key == "balance":
        chart.rule("y", 1)
    return chart


def _finding(attribute: str, rows: pd.DataFrame) -> str:
    p_value, named = rows["effect_p_value"].iloc[0], rows.loc[rows["named"], "factor"].tolist()
    verb = "acts as a proxy" if len(named) == 1 else "act as proxies"
    text = f"No factor is named as a proxy of {attribute}."
    if named:
        text = f"In the unaware price, {listing(named)} {verb} of {attribute}."
    if pd.isna(p_value):
        return f"{text} The factors all but give {attribute} away, so its effect cannot be tested."
    equals = "= " * bool(p_value >= 0.001)
    return (
        f"{text} The test of whether {attribute} has an effect of its own, beside the factors, "
        f"gives p {equals}{form.p_value(p_value)}."
    )


def _proxies(results: Results, attribute: str, rows: pd.DataFrame) -> list[Block]:
    if rows.empty:
        return [Text(f"There are too few rows or factors to look for proxies of {attribute}.")]
    moves = "the odds" if results.family.name == "bernoulli" else "prices"
    columns: dict[str, Column] = {
        "factor": "Factor",
        "named": ("Proxy", form.yes_no),
        "p_value": (f"Predicts {attribute} (p-value)", form.p_value),
        "share": ("Share of its effect taken up", form.percent),
        "size": (f"Moves {moves} by", form.percent if results.family.neutral else form.number),
    }
    least = "0.5%" if results.family.neutral else "0.5% of the target's standard deviation"
    method = (
        "A factor is named as a proxy if the attribute has an effect, the factor predicts the "
        f"attribute, and that typically moves {moves} by at least {least}. Both tests are at the "
        "1% level, on the training rows. Each row shows what a factor adds to the proxies above it."
    )
    known = {*rows["factor"], *results.fairness["measures"]["attribute"]}
    if unseen := [name for name in results.data.features if name not in known]:
        method += (
            " The unaware price has no factor or text score for these columns, so they are not "
            f"ranked: {listing(unseen)}."
        )
    shown = max(int(rows["named"].sum()) + 3, 5)
    others: list[Block] = [table(rows.iloc[shown:], columns)] * (len(rows) > shown)
    return [
        Text(f"Proxies of {attribute}", "heading"),
        Text(_finding(attribute, rows)),
        Text(method),
        table(rows.head(shown), columns),
        *folded("The other factors", others),
    ]


def _trade_offs(rows: pd.DataFrame) -> list[Block]:
    if rows.empty:
        return []
    text = (
        "What would another price cost, and what would it gain? Each version below is fitted anew, "
        "and compared with the unaware price on the test rows. The cost is the rise in deviance."
    )
    spelt = {"cost": _ranges(rows, ["difference", "lower", "upper"], form.signed)}
    if "group" in rows and pd.notna((first := rows.iloc[0])["group"]):
        text += (
            " The gain is how much nearer to zero the standardised difference comes, for the group "
            f"'{first['group']}'. Under the unaware price that difference is "
            f"{form.fixed(first['before'])}, and the adverse impact ratio is "
            f"{form.fixed(first['impact_before'])}."
        )
        spelt["gain"] = _ranges(rows, ["gain", "gain_lower", "gain_upper"], form.fixed)
    columns: dict[str, Column] = {
        "price": "Price",
        "cost": ("Cost in deviance", _words),
        "gain": ("Gain in parity", _words),
        "after": ("Standardised difference", form.fixed),
        "impact_after": ("Adverse impact ratio", form.fixed),
    }
    return [Text(text), table(rows.assign(**spelt), columns)]


def _level_chart(results: Results, factor: str, rows: pd.DataFrame) -> Chart:
    chart = Chart(f"Mean price by {factor}", factor, results.rate_label, small=True)
    x, labels = np.arange(len(rows)), rows["level"].tolist()
    chart.volume(x, rows["exposure"], results.volume_label, labels)
    for place, price in enumerate(n for n in ("unaware", "discrimination-free") if n in rows):
        if rows["banded"].iloc[0]:
            chart.line(x, rows[price], colour(place), price, labels, marked=True)
        else:
            chart.points(x, rows[price], colour(place), price, labels)
    chart.label("x", labels)
    return chart


def _of(results: Results, name: str, attribute: str) -> pd.DataFrame:
    rows = results.fairness.get(name, pd.DataFrame())
    return rows[rows["attribute"] == attribute] if len(rows) else rows


def proxy_worries(results: Results) -> list[str]:
    """For the verdict, unless the default price is known to be free of them."""
    if not len(proxies := results.fairness.get("proxies", pd.DataFrame())):
        return []
    worrying = proxies[proxies["named"] & ~proxies["allowed_for"]]
    return [
        f"{listing(rows['factor'])} can stand in for {attribute}, and {results.champion} does not "
        "allow for that. See the section Fairness."
        for attribute, rows in worrying.groupby("attribute", sort=False)
    ]


def fairness(results: Results) -> Section:
    if not (tables := results.fairness):
        return Section("Fairness")
    blocks = [*_introduction(results), _legend(results)]
    for name, rows in tables["measures"].groupby("attribute", sort=False):
        attribute = str(name)
        axes = {"mean": results.rate_label, "balance": "observed / expected"}
        blocks += [Text(f"By {attribute}", "heading"), _by_group(rows, ["share", *axes])]
        blocks.append(Charts([_chart(attribute, rows, key, axis) for key, axis in axes.items()]))
        blocks.append(_by_group(rows, ["standardised", "passed", "impact"]))
        blocks += _premiums(results, _of(results, "premiums", attribute))
        blocks += _proxies(results, attribute, _of(results, "proxies", attribute))
        blocks += _trade_offs(_of(results, "trade_offs", attribute))
    if len(levels := tables.get("levels", pd.DataFrame())):
        each = levels.groupby("factor", sort=False)
        blocks.append(Text("The leading proxies under both prices", "heading"))
        blocks.append(Charts([_level_chart(results, str(name), own) for name, own in each]))
    return Section("Fairness", blocks)
