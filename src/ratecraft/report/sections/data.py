"""The section on the data: its splits, its claims, and what cleaning did."""

import pandas as pd

from ratecraft.report.blocks import (
    Block,
    Charts,
    Column,
    Fold,
    Section,
    Table,
    Text,
    count,
    filed,
    number,
    table,
)
from ratecraft.report.charts import Chart, colour
from ratecraft.report.results import Results
from ratecraft.report.sections.territories import elbow_chart


def claims_table(lines: pd.DataFrame) -> Table:
    lines = lines[lines["total"] | (lines["claims"] != 0) | (lines["amount"] != 0)]
    lines = lines.assign(
        item=lines["item"].where(lines["total"], "less: " + lines["item"].str.lower())
    )
    columns: dict[str, Column] = {"item": "Item", "claims": ("Claims", count)}
    return table(lines, columns | {"amount": ("Amount", lambda amount: f"{amount:,.2f}")})


def _claims(results: Results) -> list[Block]:
    if (settings := results.data.claims_file) is None:
        return []
    caps = results.portfolio["caps"]
    charts: list[Chart] = []
    for value, label in (("share", "share of the amount above"), ("claims", "claims above")) * bool(
        len(caps) and "thresholds" not in results.portfolio
    ):
        caption = (
            f"The {label} each cap, without the test rows. Use it to choose "
            "data.claims_file.large_loss."
        )
        charts.append(chart := Chart(caption, "cap on each claim", label))
        chart.line(caps["cap"], caps[value], colour(0), marked=True)
        for axis in "xy" if value == "claims" else "x":
            chart.axis(axis, type="log", dtick=1, tickformat=",")
        if settings.large_loss:
            chart.rule("x", settings.large_loss, "dash")
    return [
        Text("The claims file", "heading"),
        claims_table(results.portfolio["claims"]),
        *[Charts(charts)] * bool(charts),
    ]


def _splits(results: Results) -> Block:
    splits = results.portfolio["splits"]
    whole = splits.sum(numeric_only=True).to_frame().T.assign(split="all")
    return sizes_table(
        results, pd.concat([splits, whole.assign(rate=whole["total"] / whole["exposure"])])
    )


def sizes_table(results: Results, splits: pd.DataFrame) -> Table:
    """The amounts as they happened are those that agree with the files."""
    sizes: dict[str, Column] = {"split": "Split", "rows": ("Rows", count)}
    if results.volume_label != "rows":
        sizes["exposure"] = (f"Total {results.volume_label}", count)
    sizes["actual"] = (f"Total {results.data.positive or results.data.target}", count)
    if not splits["actual"].equals(splits["total"]):
        sizes["total"] = ("Capped and loaded", count)
    plain = results.rate_label == results.data.target
    return table(splits, sizes | {"rate": ("Mean" if plain else results.rate_label, number)})


def data(results: Results) -> Section:
    tables = results.portfolio
    blocks: list[Block] = [
        *[Text("This section describes the sample.")] * results.is_sampled,
        table(tables["rows"], {"item": "Item", "rows": ("Rows", count)}),
        _splits(results),
        *_claims(results),
        Text("What reading and cleaning did", "heading"),
    ]
    if len(tables["findings"]):
        columns = {"action": "Action", "column": "Column", "message": "Reason"}
        blocks += [
            table(
                tables["findings"],
                columns
                | {
                    "rows": ("Rows", lambda rows: count(rows) if rows else ""),
                    "first_rows": ("First rows", lambda rows: rows),
                },
            ),
            Text(
                "Rows are counted from 1 below the header. data/clean/finding_rows.parquet lists "
                "every one."
            ),
        ]
    else:
        blocks.append(Text("No row was dropped or changed."))
    profile: dict[str, Column] = {
        "feature": "Feature",
        "kind": "Kind",
        "distinct": ("Distinct values", count),
    }
    profiles = table(tables["profiles"], profile | {"summary": "Profile"})
    blocks += filed("dictionary", [Fold("Features, in the training rows", [profiles])])
    charts = [
        elbow_chart(
            own.set_index("groups")["inertia"],
            f"groups of {name}",
            own.loc[own["chosen"], "groups"].max(),
        )
        for name, own in tables["elbows"].groupby("feature", sort=False)
        if len(own) > 1
    ]
    return Section("Data", blocks + ([Charts(charts)] if charts else []))
