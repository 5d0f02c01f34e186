"""The section on how the models compare."""

import pandas as pd
from matplotlib.collections import LineCollection

from ratecraft.report import blocks as form
from ratecraft.report.blocks import Block, Chart, Charts, Section, Text, stacked, table
from ratecraft.report.canvas import GREY, INK, drawing, observed_rates, plain_ticks, short
from ratecraft.report.results import Results


def _leaderboard(results: Results) -> list[Block]:
    board = results.portfolio["leaderboard"].sort_values("deviance")
    metrics = stacked(results.having("metrics")).set_index(["split", "model"])
    board = board.join(metrics.loc["test"].drop(columns="deviance"), on="model")
    board["validation"] = board["model"].map(metrics.loc["validation", "deviance"])
    board["interval"] = [
        "champion" if row.model == results.champion
        else form.signed(row.difference) if pd.isna(row.lower)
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
    ranking: dict[str, form.Column] = {
        "model": "Model",
        "auc": ("AUC", form.fixed),
        "ks": ("KS", form.fixed),
    }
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
            shade = results.colour(row.model)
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
                    color=results.colour(name),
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
            color=results.colour(champion),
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
                    color=results.colour(name),
                    label=short(name),
                )
            axes.set_xticks(both["group"][:: 1 + len(both) // 15])
            axes.legend()


def _ingredients(results: Results) -> list[Block]:
    blocks: list[Block] = []
    for name, weights in results.having("weights").items():
        shares = ", ".join(weights["member"] + " " + weights["weight"].map("{:.0%}".format))
        blocks.append(Text(f"The weights of {name}, from the validation rows: {shares}."))
    if found := results.having("ingredients"):
        rows = stacked(found)
        rows["interval"] = [
            "–" if pd.isna(row.lower) else f"{form.signed(row.lower)} to {form.signed(row.upper)}"
            for row in rows.itertuples()
        ]
        columns: dict[str, form.Column] = {"model": "Model", "ingredient": "Ingredient"}
        columns["difference"] = ("Change in test deviance", form.signed)
        columns["interval"] = ("95% interval", lambda text: text)
        note = (
            "Each model against itself refitted without the ingredient; negative means that it "
            "helps. Without its graph a column enters as plain levels. With "
            "explanations.ingredients: all, this covers the networks, their text and pretraining."
        )
        blocks += [Text("What each ingredient adds", "heading"), Text(note), table(rows, columns)]
    return blocks


def _glms(results: Results) -> list[Block]:
    blocks: list[Block] = []
    if likelihoods := results.having("likelihood"):
        columns: dict[str, form.Column] = {
            "model": "GLM",
            "parameters": ("Effective parameters", lambda v: f"{v:,.1f}"),
        }
        for key, label in (("log_likelihood", "Log-likelihood"), ("aic", "AIC"), ("bic", "BIC")):
            columns[key] = (label, lambda value: f"{value:,.1f}".replace("-", "−"))
        columns["balance"] = ("Observed / expected", form.fixed)
        fitted = stacked(likelihoods).merge(stacked(results.having("fitted_test")), on="model")
        if fitted["p_value"].count():
            columns["p_value"] = ("Hosmer-Lemeshow p", form.p_value)
        blocks += [
            Text("GLMs, on the rows they were fitted to", "heading"),
            table(fitted, columns),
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
            axes.add_collection(LineCollection(lines, colors=results.colour(name), linewidths=0.7))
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
    return Section("Models", _leaderboard(results) + _ingredients(results) + _glms(results))
