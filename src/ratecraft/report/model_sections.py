"""Sections on training and on how the models compare."""

import json

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from ratecraft.report import blocks as form
from ratecraft.report.blocks import Block, Chart, Charts, Section, Text, stacked, table
from ratecraft.report.canvas import GREY, INK, colour, drawing, plain_ticks, short
from ratecraft.report.results import Results

_MOST_CURVES = 16


def model_colour(results: Results, name: str) -> str:
    return colour(list(results.models).index(name))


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
                shade = model_colour(results, name)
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
                    model_colour(results, name),
                )
    blocks += [Charts(charts, 3)] if charts else []
    return Section("Pretraining and learning curves", blocks + _repeats(results))


def _leaderboard(results: Results) -> list[Block]:
    board = results.portfolio["leaderboard"].sort_values("deviance")
    metrics = stacked(results.having("metrics")).set_index(["split", "model"])
    board = board.join(metrics.loc["test"].drop(columns="deviance"), on="model")
    board["validation"] = board["model"].map(metrics.loc["validation", "deviance"])
    board["interval"] = [
        "champion" if row.model == results.champion
        else f"{form.signed(row.difference)} ({form.signed(row.lower)} to {form.signed(row.upper)})"
        for row in board.itertuples()
    ]  # fmt: skip
    names = {"flat": "(one flat rate)", "truth": "(simulated truth)"}
    references = results.portfolio["references"].replace({"model": names}).assign(interval="")
    columns: dict[str, form.Column] = {
        "model": "Model",
        "validation": ("Validation deviance", form.deviance),
        "deviance": ("Test deviance", form.deviance),
        "interval": ("Difference from the champion (95% interval)", lambda text: text),
        "balance": ("Observed / expected", form.fixed),
        "gini": ("Gini", form.fixed),
    }
    ranking: dict[str, form.Column] = {"model": "Model", "auc": ("AUC", form.fixed)}
    ranking |= {name: (name.capitalize(), form.fixed) for name in ("gini", "pearson", "spearman")}
    charts: list[Chart] = []
    caption = "An interval that crosses zero is no evidence of a difference."
    with drawing(
        charts,
        caption,
        f"test deviance above {results.champion}",
        height=max(3.5, 0.3 * len(board)),
    ) as axes:
        for position, row in enumerate(board.itertuples()):
            shade = model_colour(results, row.model)
            axes.errorbar(
                row.difference,
                position,
                xerr=row.upper - row.difference,
                fmt="o",
                color=shade,
                ms=6,
            )
        axes.axvline(0, color=GREY, linewidth=0.8)
        axes.set_yticks(range(len(board)), [short(name) for name in board["model"]])
        axes.set_ylim(len(board) - 0.5, -0.5)
    _ranking_charts(charts, results)
    return [
        Text("Deviance is the mean per row; lower is better. Validation rows chose the champion."),
        table(pd.concat([board, references]), columns),
        Charts(charts),
        table(board, ranking, folded="Power to rank, on test rows"),
    ]


def _ranking_charts(charts: list[Chart], results: Results) -> None:
    volume, champion = results.volume_label, results.champion
    if lorenz := results.having("lorenz"):
        caption = "Lorenz curves: the deeper the sag, the better a model sorts the risks."
        with drawing(
            charts,
            caption,
            f"share of {volume}, lowest price first",
            f"share of {results.data.target}",
        ) as axes:
            axes.plot([0, 1], [0, 1], color=GREY, linewidth=0.8)
            for name, curve in lorenz.items():
                axes.plot(
                    curve["exposure_share"],
                    curve["observed_share"],
                    color=model_colour(results, name),
                    label=short(name),
                    linewidth=1.1,
                )
            axes.legend()
    lift = results.models[champion]["lift"]
    with drawing(
        charts,
        f"Lift of {champion}, with 95% intervals.",
        f"groups of equal {volume}, by price",
        results.rate_label,
    ) as axes:
        observed_rates(axes, lift, lift["group"])
        axes.plot(
            lift["group"],
            lift["expected"],
            color=model_colour(results, champion),
            label=short(champion),
        )
        axes.set_xticks(lift["group"][:: 1 + len(lift) // 15])
        axes.legend()
    if results.rival:
        both, rival = results.portfolio["double_lift"], results.rival
        caption = (
            "Double lift: where the two disagree most, the better one stays near the observed."
        )
        with drawing(
            charts, caption, f"groups by {short(champion)} over {short(rival)}", results.rate_label
        ) as axes:
            observed_rates(axes, both, both["group"])
            for name, column in ((champion, "expected"), (rival, "other")):
                axes.plot(
                    both["group"],
                    both[column],
                    color=model_colour(results, name),
                    label=short(name),
                )
            axes.set_xticks(both["group"][:: 1 + len(both) // 15])
            axes.legend()


def observed_rates(axes: Axes, rates: pd.DataFrame, positions: object) -> None:
    margin = 1.96 * rates["standard_error"]
    # A rate that is never negative has no interval below zero.
    below = np.minimum(margin, rates["observed"]) if rates["observed"].min() >= 0 else margin
    axes.errorbar(
        np.asarray(positions), rates["observed"], [below, margin],
        fmt="o", color=INK, ecolor=GREY, elinewidth=0.8, label="observed",
    )  # fmt: skip


def _glms(results: Results) -> list[Block]:
    blocks: list[Block] = []
    if likelihoods := results.having("likelihood"):
        columns: dict[str, form.Column] = {
            "model": "GLM",
            "parameters": ("Effective parameters", lambda v: f"{v:,.1f}"),
        }
        for key, label in (("log_likelihood", "Log-likelihood"), ("aic", "AIC"), ("bic", "BIC")):
            columns[key] = (label, lambda value: f"{value:,.1f}".replace("-", "−"))
        columns["p_value"] = ("Hosmer-Lemeshow p", form.p_value)
        blocks += [
            Text("GLMs, on the rows they were fitted to", "heading"),
            table(stacked(likelihoods).merge(stacked(results.having("fitted_test"))), columns),
        ]
    wald: dict[str, form.Column] = {
        "feature": "Feature",
        "term": "Term",
        "estimate": ("Estimate", form.number),
    }
    wald |= {"standard_error": ("Standard error", form.number), "p_value": ("p", form.p_value)}
    for prefix in ("", "frequency_", "severity_"):
        for name, item in results.having(f"{prefix}coefficients").items():
            blocks.append(table(item, wald, folded=f"Coefficients of {name} {prefix[:-1]}"))
    for name, item in results.having("stepwise").items():
        steps: dict[str, form.Column] = {
            "step": "Step",
            "feature": "Feature",
            "criterion": ("Criterion", lambda v: f"{v:,.1f}"),
        }
        blocks.append(table(item, steps, folded=f"Stepwise selection in {name}"))
    for name, item in results.having("loading").items():
        cap, loading = item.iloc[0]
        capped = "" if pd.isna(cap) else f"mean claims are capped at {cap:,.0f}, and "
        blocks.append(
            Text(f"In {name}, {capped}premiums are scaled by {loading:.4f} to cover all losses.")
        )
    charts: list[Chart] = []
    for name, path in results.having("path").items():
        caption = f"Coefficient paths of {name}. Cross-validation chose the dashed line."
        with drawing(
            charts, caption, "strength of the penalty", "standardised coefficient"
        ) as axes:
            lines = [
                part[["strength", "value"]].to_numpy() for _, part in path.groupby("coefficient")
            ]
            axes.add_collection(
                LineCollection(lines, colors=model_colour(results, name), linewidths=0.7)
            )
            axes.axvline(
                path.loc[path["chosen"], "strength"].iloc[0],
                color=INK,
                linestyle="--",
                linewidth=0.8,
            )
            axes.set_xscale("log")
            axes.autoscale()
            plain_ticks(axes.xaxis)
    return blocks + ([Charts(charts)] if charts else [])


def models(results: Results) -> Section:
    return Section("Models", _leaderboard(results) + _glms(results))


def tuning(results: Results) -> Section:
    blocks: list[Block] = []
    for name, trials in results.searches.items():
        trials = trials[np.isfinite(trials["deviance"])].reset_index(drop=True)
        charts: list[Chart] = []
        caption = "Open points were stopped early. Trial 0 is params.yaml as it stood."
        with drawing(charts, caption, "trial", "held-out deviance") as axes:
            shade = model_colour(results, name) if name in results.models else GREY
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
            table(top.assign(changes=described, trial=top.index), columns),
        ]
    return Section("Tuning", blocks)
