"""The section on the changes to today's price that the claims bear out."""

import numpy as np
import pandas as pd

from ratecraft.report import blocks as form
from ratecraft.report.blocks import Block, Charts, Section, Text, folded
from ratecraft.report.results import Results
from ratecraft.report.sections.factors import relativity_chart


def _power(results: Results, power: float) -> str:
    if power == 1:
        return "The outcomes give no reason to make today's prices steeper or flatter."
    sentence = f"Today's prices are too {'flat' if power > 1 else 'steep'} for the outcomes"
    if not results.family.multiplicative:
        return f"{sentence}, so their differences in {results.link_label} count {power:.2f} times."
    return (
        f"{sentence}, so they are raised to the power {form.number(power, 3)}: who pays twice as "
        f"much as another today is taken to cost {2**power:.2f} times as much, before any table."
    )


def _charts(results: Results, name: str, rows: pd.DataFrame, title: str) -> Charts:
    """The factors that move prices most come first."""
    factors = [own for _, own in rows.groupby("factor", sort=False)]
    effects = np.log if results.family.neutral else np.asarray
    factors.sort(key=lambda own: -np.cov(effects(own["relativity"]), aweights=own["exposure"]))
    return Charts([relativity_chart(results, name, own, title) for own in factors])


def _changes(results: Results, name: str, facts: pd.Series) -> list[Block]:
    tables = results.models[name]
    changes, recovered = tables["changes"], tables["recovered"]
    note = (
        f"{name} starts from {results.data.current}, and departs from it only as far as the "
        f"training rows bear out. {_power(results, facts['power'])} "
    )
    if changes.empty:
        note += "No single factor needs a change."
    else:
        note += (
            "The tables below are the changes, against each factor's base. A factor that is not "
            "shown needs none. The intervals are what a level's own rows allow, without shrinkage."
        )
    if len(pairs := tables["changed_pairs"]):
        note += f" Two-way tables change it too: {', '.join(pairs['factor'])}."
    stand_in = (
        "A row without today's price, such as a new quote, takes it from a tariff that was "
        f"recovered from the training rows' prices. That tariff explains "
        f"{form.percent(facts['recovered'])} of their variance. The rest comes from what the "
        "features do not show, such as discounts. "
        f"ratecraft export --model {name} --recovered writes it."
    )
    if facts["priced"] < 1:
        stand_in += f" It stands in for {form.percent(1 - facts['priced'])} of the training rows."
    blocks: list[Block] = [Text(note)]
    blocks += [_charts(results, name, changes, "The change")] if len(changes) else []
    shown = [_charts(results, name, recovered, "Today, as recovered")] if len(recovered) else []
    return [*blocks, Text(stand_in), *folded("The recovered tariff", [*shown])]


def prior(results: Results) -> Section:
    blocks = [
        block
        for name, facts in results.having("prior").items()
        for block in _changes(results, name, facts.iloc[0])
    ]
    return Section("Changes to today's price", blocks)
