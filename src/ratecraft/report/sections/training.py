"""Sections on how the models were trained and tuned."""

import json

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from ratecraft.report import blocks as form
from ratecraft.report.blocks import Block, Chart, Charts, Section, Text, stacked, table
from ratecraft.report.canvas import GREY, INK, drawing, short
from ratecraft.report.results import Results

_MOST_CURVES = 16


def _curves(axes: Axes, curves: pd.DataFrame, value: str, shade: str) -> None:
    members = [part[["epoch", value]].to_numpy() for _, part in curves.groupby("member")]
    alpha = 1 if len(members) == 1 else 0.6
    axes.add_collection(
        LineCollection(members[:_MOST_CURVES], colors=shade, linewidths=1, alpha=alpha)
    )
    axes.autoscale()
    axes.locator_params(axis="x", integer=True)


def _repeats(results: Results) -> list[Block]:
    repeats = {name: item for name, item in results.having("repeats").items() if len(item) > 2}
    if not repeats:
        return []
    charts: list[Chart] = []
    for value, label in (
        ("deviance", "test deviance"),
        ("bias", "predicted over observed, less 1"),
    ):
        caption = f"Members' {value}: before (filled) and after (open) autocalibration."
        with drawing(charts, caption, label, height=1.2 + 0.5 * len(repeats)) as axes:
            for row, (name, item) in enumerate(repeats.items()):
                shade = results.colour(name)
                for stage, shift, fill in (("before", -0.18, shade), ("after", 0.18, "white")):
                    axes.boxplot(
                        item.loc[item["autocalibration"] == stage, value],
                        positions=[row + shift], widths=0.28, orientation="horizontal",
                        patch_artist=True, boxprops={"facecolor": fill, "edgecolor": shade},
                        medianprops={"color": INK}, flierprops={"markersize": 2},
                    )  # fmt: skip
            axes.set_yticks(range(len(repeats)), [short(name) for name in repeats])
            axes.invert_yaxis()
    spread = {name: results.models[name]["spread"] for name in repeats}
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
        Text("Repeated calibrations", "heading"),
        Text("Each member on its own, on test rows: how much of a result is the luck of one fit."),
        Charts(charts),
        table(stacked(spread), columns, folded="The spread in figures"),
    ]


def training(results: Results) -> Section:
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
            with drawing(
                charts, f"Autoencoder {name}: {part}.", "epoch", "reconstruction loss", small=True
            ) as axes:
                _curves(axes, curves, "train", GREY)
    for prefix in ("", "frequency_", "severity_"):
        for name, curves in results.having(f"{prefix}learning").items():
            boosted = "train" not in curves
            caption = f"{name} {prefix[:-1]}".strip() + (
                "." if boosted else ": one line for each member."
            )
            with drawing(
                charts, caption, "trees" if boosted else "epoch", "validation deviance", small=True
            ) as axes:
                _curves(
                    axes,
                    curves[np.isfinite(curves["validation"])],
                    "validation",
                    results.colour(name),
                )
    blocks += [Charts(charts, 3)] if charts else []
    title = "Pretraining and learning curves" if results.autoencoders else "Learning curves"
    return Section(title, blocks + _repeats(results))


def tuning(results: Results) -> Section:
    blocks: list[Block] = []
    for name, trials in results.searches.items():
        trials = trials[np.isfinite(trials["deviance"])]
        charts: list[Chart] = []
        caption = "Trial 0 is params.yaml as it stood."
        if not trials["complete"].all():
            caption += " Open points were stopped early."
        with drawing(charts, caption, "trial", "held-out deviance") as axes:
            shade = results.colour(name) if name in results.models else GREY
            axes.scatter(
                trials.index,
                trials["deviance"],
                edgecolors=shade,
                c=np.where(trials["complete"], shade, "white"),
            )
            best = trials["deviance"].where(trials["complete"]).cummin().ffill()
            axes.step(trials.index, best, where="post", color=INK, linewidth=1, label="best so far")
            axes.locator_params(axis="x", integer=True)
            axes.legend()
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
            Charts(charts),
            table(top.assign(trial=top.index, changes=described), columns),
        ]
    return Section("Tuning", blocks)
