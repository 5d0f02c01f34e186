"""Details of how the models were trained and tuned."""

import json

import numpy as np
import pandas as pd

from ratecraft.report import blocks as form
from ratecraft.report.blocks import (
    Block,
    Charts,
    Text,
    stacked,
    table,
)
from ratecraft.report.charts import (
    GREY,
    INK,
    Chart,
    Spec,
)
from ratecraft.report.results import Results

_MOST_CURVES, _MOST_POINTS = 16, 150


def _curves(caption: str, x: str, y: str, curves: pd.DataFrame, value: str, shade: str) -> Chart:
    chart = Chart(caption, x, y, small=True)
    members = [part[["epoch", value]].to_numpy() for _, part in curves.groupby("member")]
    thinned = [part[:: 1 + len(part) // _MOST_POINTS] for part in members[:_MOST_CURVES]]
    chart.lines(thinned, shade, width=1)
    return chart


def repeats(results: Results) -> list[Block]:
    found = {name: item for name, item in results.having("repeats").items() if len(item) > 2}
    if not found:
        return []
    charts = []
    for value, label in (
        ("deviance", "test deviance"),
        ("bias", "predicted over observed, less 1"),
    ):
        caption = f"Members' {value}: before (filled) and after (open) autocalibration."
        charts.append(chart := Chart(caption, label, height=90 + 50 * len(found)))
        for row, (name, item) in enumerate(found.items()):
            shade = results.colour(name)
            for stage, shift, fill in (("before", -0.18, shade + "77"), ("after", 0.18, "white")):
                own = item.loc[item["autocalibration"] == stage, value]
                style: Spec = {
                    "fillcolor": fill,
                    "line": {"color": shade, "width": 1},
                    "width": 0.28,
                }
                chart.add(own, [row + shift] * len(own), type="box", orientation="h", **style)
        chart.label("y", list(found), 24)
    spread = {name: results.models[name]["spread"] for name in found}
    columns: dict[str, form.Column] = {"model": "Model", "autocalibration": "Autocalibration"}
    columns |= {"members": ("Members", form.count)}
    columns |= {
        key: (label, form.deviance)
        for key, label in (
            ("q05", "5%"),
            ("q25", "25%"),
            ("mean", "Mean"),
            ("q75", "75%"),
            ("q95", "95%"),
        )
    }
    columns |= {"sd": ("SD", lambda value: form.number(value, 2))}
    columns |= {"bias": ("Bias", form.percent), "bias_sd": ("SD of bias", form.percent)}
    return [
        Text(
            "An ensemble averages several networks, its members. Their spread on the test rows "
            "shows how much of a result is the luck of one fit."
        ),
        Charts(charts),
        table(stacked(spread), columns),
    ]


def learning(results: Results) -> list[Block]:
    blocks: list[Block] = []
    charts: list[Chart] = []
    scores = {
        name: t["reconstruction"]
        for name, t in results.autoencoders.items()
        if "reconstruction" in t
    }
    if scores:
        columns: dict[str, form.Column] = {"name": "Autoencoder", "part": "Part"}
        columns |= {"cosine_similarity": ("Cosine similarity", form.fixed)}
        blocks.append(
            table(
                stacked(scores, "name"), columns | {"accuracy": ("Levels recovered", form.percent)}
            )
        )
    for name, tables in results.autoencoders.items():
        for part, curves in tables["learning"].groupby("part") if "learning" in tables else []:
            caption = f"Autoencoder {name}: {part}."
            charts.append(_curves(caption, "epoch", "reconstruction loss", curves, "train", GREY))
    for prefix in ("", "frequency_", "severity_"):
        for name, curves in results.having(f"{prefix}learning").items():
            boosted = "train" not in curves
            caption = f"{name} {prefix[:-1]}".strip() + (
                "." if boosted else ": one line for each member."
            )
            axes = "trees" if boosted else "epoch", "validation deviance"
            charts.append(_curves(caption, *axes, curves, "validation", results.colour(name)))
    return blocks + ([Charts(charts)] if charts else [])


def tuning(results: Results) -> list[Block]:
    blocks: list[Block] = []
    for name, trials in results.searches.items():
        trials = trials[np.isfinite(trials["deviance"])]
        caption = "Trial 0 has the settings that params.yaml had before the search."
        if not trials["complete"].all():
            caption += " Open points were stopped early."
        chart = Chart(caption, "trial", "held-out deviance")
        marker = {"symbol": np.where(trials["complete"], "circle", "circle-open").tolist()}
        chart.points(trials.index, trials["deviance"], results.colour(name), marker=marker)
        best = trials["deviance"].where(trials["complete"]).cummin().ffill()
        chart.line(trials.index, best, INK, "best so far", shape="hv")
        top = trials[trials["complete"]].nsmallest(10, "deviance")
        described = [
            "; ".join(f"{key} = {value}" for key, value in json.loads(changes).items())
            or "as it stood"
            for changes in top["changes"]
        ]
        columns: dict[str, form.Column] = {
            "trial": "Trial",
            "deviance": ("Deviance", form.deviance),
            "changes": "Settings",
        }
        blocks += [
            Text(name, "heading"),
            Charts([chart]),
            table(top.assign(trial=top.index, changes=described), columns),
        ]
    return blocks
