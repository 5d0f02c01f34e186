"""The section on the changes to today's price that the claims bear out."""

import numpy as np
import pandas as pd

from ratecraft.report import blocks as form
from ratecraft.report.blocks import Block, Charts, Section, Text, folded
from ratecraft.report.results import Results
from ratecraft.report.sections.factors import relativity_chart

_SLIGHT = 0.02


def _power(results: Results, power: float) -> str:
    if power == 1:
        return "The outcomes give no reason to make today's prices steeper or flatter."
    sentence = (
        "The outcomes differ more than today's prices do"
        if power > 1
        else "The outcomes do not bear out all of the differences in today's prices"
    )
    if not results.family.multiplicative:
        return f"{sentence}, so their differences in {results.link_label} count {power:.2f} times."
    covers = " for the same covers" * results.has_covers
    return (
        f"{sentence}, so those are raised to the power {form.number(power, 2)}. A risk that pays "
        f"twice as much as another{covers} is taken to cost {2**power:.2f} times as much."
    )


def _slight(results: Results, changes: pd.DataFrame) -> list[str]:
    """The factors whose whole table lies too close together to be worth a chart."""
    values = changes.groupby("factor", sort=False)["relativity"]
    slight = (values.max() < (1 + _SLIGHT) * values.min()) & bool(results.family.neutral)
    return list(slight.index[slight])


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
    further = " further" * bool(facts["power"] != 1)
    if slight := _slight(results, changes):
        changes = changes[~changes["factor"].isin(slight)]
    if len(changes):
        note += (
            f"The charts show the{further} changes, against each factor's base. The intervals are "
            "what a level's own rows allow, without shrinkage. "
        )
    if slight:
        note += f"These factors change by under {_SLIGHT:.0%}: {', '.join(slight)}. "
    note += f"No{' other' * bool(slight or len(changes))} factor needs a{further} change."
    if len(pairs := tables["changed_pairs"]):
        note += f" Tables of several factors change it too: {', '.join(pairs['factor'])}."
    stand_in = (
        "A row without today's price, such as a new quote, takes it from a tariff that was "
        f"recovered from the training rows' prices. That tariff explains "
        f"{form.percent(facts['recovered'])} of their variance. The rest comes from what the "
        "features do not show, such as discounts. "
        f"ratecraft export --model {name} --recovered writes it."
    )
    if facts.get("rated_by"):
        stand_in += (
            f" Today's price differs by the protected {facts['rated_by']}, so the recovered tariff "
            "leaves that out and stands in for every row."
        )
    elif facts["priced"] < 1:
        stand_in += f" It stands in for {form.percent(1 - facts['priced'])} of the training rows."
    blocks: list[Block] = [Text(note)]
    blocks += [_charts(results, name, changes, "The change")] if len(changes) else []
    shown: list[Block] = (
        [_charts(results, name, recovered, "Today, as recovered")] if len(recovered) else []
    )
    return [*blocks, Text(stand_in), *folded("The recovered tariff", shown)]


def prior(results: Results) -> Section:
    blocks = [
        block
        for name, facts in results.having("prior").items()
        for block in _changes(results, name, facts.iloc[0])
    ]
    return Section("Changes to today's price", blocks)
