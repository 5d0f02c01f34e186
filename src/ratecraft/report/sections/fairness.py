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
    "mean": ("Mean price", form.number),
    "balance": ("Observed / expected", form.fixed),
    "standardised": ("Standardised difference", form.fixed),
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
    name, own = variants["model"].iloc[0], variants.loc[variants["own"], "variant"]
    text = f"No price reads {listing(protected)}. " * bool(protected)
    text += (
        "Leaving an attribute out lets other factors stand in for it, so two versions of "
        f"{name} are set side by side, on the test rows. The unaware price is fitted without the "
        "attribute. The discrimination-free price is fitted with it, and charges every row the "
        "mean of its prices over the portfolio's mix. "
    )
    text += "".join(f"{name} itself is the {variant} one. " for variant in own)
    if "discrimination-free" not in own.tolist():
        text += (
            "To charge the other, give the attribute `control: average` under the model's factors."
        )
    blocks: list[Block] = [Text(text), Text(_NO_CLAIM)]
    if results.pricing is not None and results.pricing.caps is not None:
        blocks.append(
            Text(
                "The measures are of the predictions, before expenses and caps. A cap holds a "
                "premium near today's, and so keeps whatever differences today's prices make."
            )
        )
    failed = variants[variants["failure"] != ""]
    return blocks + [
        Text(f"The version '{row.variant}' could not be fitted: {row.failure}")
        for row in failed.itertuples()
    ]


def _legend(results: Results) -> Text:
    given, scored = results.settings.cut_off, results.family.name == "bernoulli"
    if given is None:
        share, best = (
            results.fairness["variants"]["passed"].iloc[0],
            "best scores" if scored else "lowest prices",
        )
        passes = f"is among the {best}, by a cut-off that passes {share:.0%} of the validation rows"
    else:
        passes = f"scores at least {given:g}" if scored else f"has a price of at most {given:g}"
    return Text(
        f"Prices are in {results.rate_label}, and brackets hold 95% intervals. The standardised "
        "difference is a group's mean price less the reference's, in standard deviations of the "
        f"price within the two. A row passes if it {passes}. The adverse impact ratio is a group's "
        "share that passes, over the reference's. Groups can still differ under the "
        "discrimination-free price, since their other factors differ."
    )


def _measures(rows: pd.DataFrame) -> Table:
    rows = rows.iloc[np.argsort(pd.factorize(rows["group"])[0], kind="stable")]
    spelt = {
        key: _ranges(rows, [key, f"{key}_lower", f"{key}_upper"], spell)
        for key, (_, spell) in _MEASURES.items()
    }
    names = rows["group"] + np.where(rows["reference"], " (reference)", "")
    columns: dict[str, Column] = {"group": "Group", "price": "Price"}
    columns["share"] = ("Share", form.percent)
    columns |= {key: (header, _words) for key, (header, _) in _MEASURES.items()}
    return table(rows.assign(group=names, **spelt), columns | {"passed": ("Passes", form.percent)})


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
    if pd.isna(p_value):
        effect = (
            f"The factors all but give {attribute} away, so its own effect cannot be told apart."
        )
    else:
        effect = f"The test that {attribute} has no effect beyond the factors gives p "
        effect += f"{'= ' * bool(p_value >= 0.001)}{form.p_value(p_value)}."
    if not named:
        return f"No factor is named as a proxy of {attribute}. {effect}"
    verb = "acts as a proxy" if len(named) == 1 else "act as proxies"
    return f"In the unaware price, {listing(named)} {verb} of {attribute}. {effect}"


def _proxies(results: Results, attribute: str, rows: pd.DataFrame) -> list[Block]:
    if rows.empty:
        return [Text(f"There are too few rows or factors to look for proxies of {attribute}.")]
    moves = "the odds" if results.family.name == "bernoulli" else "prices"
    columns: dict[str, Column] = {
        "factor": "Factor",
        "named": ("Proxy", form.yes_no),
        "size": (f"Moves {moves} by", form.percent if results.family.neutral else form.number),
        "share": ("Share of the attribute's effect", form.percent),
        "p_value": ("p-value", form.p_value),
    }
    method = (
        "A factor is named if the attribute has an effect and the factor predicts the attribute, "
        f"both at the 1% level on the training rows, and if that moves {moves} by at least 0.5% "
        "(one standard deviation). Each figure is what a factor adds to the proxies above it."
    )
    shown = max(int(rows["named"].sum()) + 3, 5)
    others: list[Block] = [table(rows.iloc[shown:], columns)] * (len(rows) > shown)
    return [
        Text(f"{_finding(attribute, rows)} {method}"),
        table(rows.head(shown), columns),
        *folded("The other factors", others),
    ]


def _trade_offs(rows: pd.DataFrame) -> list[Block]:
    if rows.empty:
        return []
    text = (
        "Each version below is fitted anew, and set against the unaware price on the test rows. "
        "Its cost is the rise in mean deviance."
    )
    spelt = {"cost": _ranges(rows, ["difference", "lower", "upper"], form.signed)}
    if "group" in rows and pd.notna((first := rows.iloc[0])["group"]):
        text += (
            " Its gain is the fall in the size of the standardised difference of "
            f"{first['group']}, the large group furthest from the reference. Under the unaware "
            f"price that difference is {form.fixed(first['before'])}, and the adverse impact "
            f"ratio {form.fixed(first['impact_before'])}."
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


def _of(rows: pd.DataFrame, attribute: str) -> pd.DataFrame:
    return rows[rows["attribute"] == attribute] if len(rows) else rows


def proxy_worries(results: Results) -> list[str]:
    """For the verdict, unless the default price is known to be free of them."""
    if not len(proxies := results.fairness.get("proxies", pd.DataFrame())):
        return []
    worrying = proxies[proxies["named"] & ~proxies["allowed_for"]]
    return [
        f"{listing(rows['factor'])} can stand in for {attribute}, and the default price does not "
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
        blocks += [Text(f"By {attribute}", "heading"), _measures(rows)]
        blocks.append(Charts([_chart(attribute, rows, key, axis) for key, axis in axes.items()]))
        blocks += _proxies(results, attribute, _of(tables["proxies"], attribute))
        blocks += _trade_offs(_of(tables["trade_offs"], attribute))
    if len(levels := tables["levels"]):
        each = levels.groupby("factor", sort=False)
        blocks.append(Text("The leading proxies under both prices", "heading"))
        blocks.append(Charts([_level_chart(results, str(name), own) for name, own in each]))
    return Section("Fairness", blocks)
