"""The section on how the models compare."""

import pandas as pd

from ratecraft.report import blocks as form
from ratecraft.report.blocks import (
    Block,
    Charts,
    Fold,
    Section,
    Text,
    filed,
    stacked,
    table,
)
from ratecraft.report.charts import (
    PALE,
    Chart,
    whiskers,
)
from ratecraft.report.results import Results

_TWO_GINIS = (
    "The Gini here is that of the Lorenz curve. What credit scoring calls the Gini is the accuracy "
    "ratio, 2 × AUC − 1."
)


def _leaderboard(results: Results) -> list[Block]:
    board = results.portfolio["leaderboard"].sort_values("deviance")
    metrics = stacked(results.having("metrics")).set_index(["split", "model"])
    chosen_on = results.held_out(folded=results.folded)
    tested, note = (
        metrics.loc[results.judged_split],
        ("Deviance measures the error of the predictions, as a mean per row. Lower is better. "),
    )
    if not results.named:
        among = ", among the models that obey your rules" * bool(results.obeyed)
        note += f"The champion, which gives the default price, was chosen on {chosen_on}{among}."
    if results.fold_champions:
        note += " The columns from the out-of-fold deviance on rest on every row."
    if results.current:
        tested = pd.concat(
            [tested, results.portfolio["current_metrics"].set_axis([results.current])]
        )
        note += " Today's price is scaled to the champion's total."
    if readers := list(results.having("stand_in")):
        note += f" These read today's price, and the others do not: {', '.join(readers)}."
    board = board.join(tested.drop(columns="deviance"), on="model")
    board["validation"] = board["model"].map(metrics.loc["validation", "deviance"])
    if results.folded:
        in_folds = stacked(results.having("fold_metrics")).set_index("model")["deviance"]
        if results.current and "current_folds" in results.portfolio:
            in_folds[results.current] = results.portfolio["current_folds"]["deviance"].iloc[0]
        board["validation"] = board["model"].map(in_folds)
    board["interval"] = [
        "champion" if row.model == results.judged
        else form.signed(row.difference) if pd.isna(row.lower)
        else f"{form.signed(row.difference)} ({form.signed(row.lower)} to {form.signed(row.upper)})"
        for row in board.itertuples()
    ]  # fmt: skip
    names = {"flat": "(one flat rate)", "truth": "(simulated truth)"}
    references = results.portfolio["references"].replace({"model": names}).assign(interval="")
    columns: dict[str, form.Column] = {
        "model": "Model",
        "validation": (
            "Deviance in folds" if results.folded else "Validation deviance",
            form.deviance,
        ),
        "deviance": (results.judged_deviance.capitalize(), form.deviance),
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
    ranks: list[Block] = []
    if results.family.name == "bernoulli":
        board["accuracy"], ranking["accuracy"] = (
            2 * board["auc"] - 1,
            ("Accuracy ratio", form.fixed),
        )
        ranks.append(Text(_TWO_GINIS))
    caption = "An interval that crosses zero is no evidence of a difference."
    chart = Chart(
        caption,
        f"{results.judged_deviance} above {results.judged}",
        height=max(340, 24 * len(board)),
    )
    for position, row in enumerate(board.itertuples()):
        shade, reach = results.colour(row.model), row.upper - row.difference
        bar = whiskers(reach, reach, shade)
        chart.points(row.difference, position, shade, labels=[row.model], value="x", error_x=bar)
    chart.rule("x", 0)
    chart.label("y", board["model"].tolist(), 24)
    return [
        Text(note),
        table(pd.concat([board, references]), columns),
        Charts([chart, *_lorenz(results), *_lifts(results)]),
        Fold(f"Power to rank, on {results.judged_rows}", [*ranks, table(board, ranking)]),
    ]


def _lorenz(results: Results) -> list[Chart]:
    if not (curves := results.having("lorenz")):
        return []
    if results.current:
        curves[results.current] = results.portfolio["current_lorenz"]
    chart = Chart(
        "Lorenz curves: the deeper the sag, the better a model sorts the risks.",
        f"share of {results.volume_label}, lowest price first",
        f"share of {results.data.target}",
    )
    chart.line([0, 1], [0, 1], PALE)
    for name, curve in curves.items():
        chart.line(curve["exposure_share"], curve["observed_share"], results.colour(name), name)
    return [chart]


def _lifts(results: Results) -> list[Chart]:
    champion, rates = results.judged, results.compared[results.judged]["lift"]
    across = f"groups of equal {results.volume_label}, by price"
    lift = Chart(f"Lift of {champion}, with 95% intervals.", across, results.rate_label)
    lift.observed(rates["group"], rates)
    lift.line(rates["group"], rates["expected"], results.colour(champion), champion)
    if (rival := results.rival) is None:
        return [lift]
    both = results.portfolio["double_lift"]
    caption = (
        "Double lift: the two models disagree most at the ends. The better one stays nearer to "
        "what was observed."
    )
    double = Chart(caption, f"groups by {champion} over {rival}", results.rate_label)
    double.observed(both["group"], both)
    for name, column in ((champion, "expected"), (rival, "other")):
        double.line(both["group"], both[column], results.colour(name), name)
    return [lift, double]


def _ingredients(results: Results) -> list[Block]:
    blocks: list[Block] = []
    for name, weights in results.having("weights").items():
        shares = ", ".join(weights["member"] + " " + weights["weight"].map("{:.0%}".format))
        basis = results.held_out(folded="folded" in weights and bool(weights["folded"].all()))
        note, stretch = f"The weights of {name}, from {basis}: {shares}.", weights["stretch"][0]
        note += (
            " Averaging pulls prices together, so the blend's effects are stretched by "
            f"{stretch:.3f}."
        ) * bool(stretch > 1)
        blocks += filed("method", [Text(note)]) if name == results.champion else [Text(note)]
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
            "Each model is compared with a refit that lacks one ingredient. A negative change "
            "means that the ingredient helps. Without its graph, a column is an ordinary "
            "category. Set explanations.ingredients: all to test the networks too, with their "
            "text and pretraining."
        )
        heading = Text("What each ingredient adds", "heading")
        blocks += filed("selection", [heading, Text(note), table(rows, columns)])
    return blocks


def models(results: Results) -> Section:
    return Section("Models", _leaderboard(results) + _ingredients(results))
