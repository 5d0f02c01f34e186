"""The section on what drives the models."""

import numpy as np
import pandas as pd

from ratecraft.reading.levels import natural_order
from ratecraft.report import blocks as form
from ratecraft.report.blocks import (
    Block,
    Charts,
    Fold,
    Section,
    Text,
    filed,
    folded,
    leading,
    table,
)
from ratecraft.report.charts import (
    GREY,
    SYMBOLS,
    Chart,
    colour,
    numbers,
    plain,
)
from ratecraft.report.results import Results

_DOTS = {"size": 4, "opacity": 0.6}
_POINTS, _LEVELS, _PAIRS, _WORDS, _DEPENDENCES = 300, 12, 3, 40, 6


def _importance(results: Results) -> list[Block]:
    charts: list[Chart] = []
    for name, item in results.having("importance").items():
        top = item.head(15)
        label = f"mean |contribution| ({results.link_label})"
        charts.append(chart := Chart(name, label, small=True, height=300))
        options = {"orientation": "h", "value": "x"}
        chart.bars(
            top["importance"], range(len(top)), results.colour(name), top["feature"], **options
        )
        chart.label("y", top["feature"].tolist(), 18)
    return [Text("Importance", "heading"), *leading(charts)] if charts else []


def _leading(results: Results, model: str) -> list[str]:
    return (
        results.models[model]["importance"]["feature"].head(results.settings.max_features).tolist()
    )


def _dependence(caption: str, label: str, rows: pd.DataFrame, value: str, shade: str) -> Chart:
    """A value against a number, or by level; a text has neither and is drawn as one strip."""
    chart = Chart(caption, rows["feature"].iloc[0] if len(rows) else "", label, small=True)
    rows, labels = rows.iloc[:: 1 + len(rows) // _POINTS], None
    chart.rule("y", 0)
    across = rows["number"]
    if across.isna().all():
        levels = sorted(rows["level"].value_counts().index[:_LEVELS], key=natural_order)
        rows = rows[rows["level"].isin(levels)]
        across = rows["level"].map(levels.index) + np.linspace(-0.25, 0.25, len(rows))
        labels = rows["level"]
        chart.label("x", levels, 12)
    else:
        chart.spread_long_tail(across)
    chart.points(across, rows[value], shade, labels=labels, marker=_DOTS)
    return chart


def _attentions(results: Results, name: str, item: pd.DataFrame) -> list[Block]:
    charts: list[Chart] = []
    shade, tables = results.colour(name), results.models[name]
    for feature in _leading(results, name)[:_DEPENDENCES]:
        rows = item[item["feature"] == feature]
        for value in ["attention"] * bool(rows["number"].notna().any()) + ["contribution"]:
            label = value + (f" ({results.link_label})" if value == "contribution" else "")
            charts.append(_dependence(f"{feature}: {value}.", label, rows, value, shade))
    note = (
        "This model is like a GLM whose coefficients, the attentions, can differ from row to row. "
        "A flat attention means that the effect is a straight line. Scatter means that it depends "
        "on other features. A contribution is the attention times the scaled number."
    )
    blocks: list[Block] = [Text(note), Charts(charts)]
    if "noise_test" in tables:
        columns: dict[str, form.Column] = {
            "feature": "Feature",
            "contribution": ("SD of contribution", form.fixed),
        }
        columns |= {
            "noise": ("The same for noise", form.fixed),
            "coverage": ("Attentions in the noise band", form.percent),
        }
        noise: list[Block] = [
            Text(f"Noise-feature test for {name}", "heading"),
            Text(
                "The model was refitted with extra features of pure noise. A number whose "
                "attentions stay in their band does no better than noise. The band is "
                "±{band:.3f}. Normal noise alone gives ±{normal_band:.3f}, and uniform noise "
                "±{uniform_band:.3f}.".format(**tables["noise_test"].iloc[0])
            ),
            table(
                tables["noise_test"].sort_values("contribution", ascending=False),
                columns | {"keep": ("Beats noise", form.yes_no)},
            ),
        ]
        blocks += filed("selection", noise)
    if "elimination" in tables:
        columns = {
            "step": "Round",
            "feature": "Without",
            "difference": ("Change in validation deviance", form.signed),
        }
        columns |= {
            "standard_error": ("Standard error", lambda value: form.number(value, 2)),
            "removed": ("Removed", form.yes_no),
        }
        rounds = table(tables["elimination"], columns)
        blocks += filed("selection", [Fold(f"Backward elimination in {name}", [rounds])])
    return blocks + _interactions(results, name)


def _interactions(results: Results, name: str) -> list[Block]:
    ranking, curves = results.models[name]["interactions"], results.models[name]["gradients"]
    if not len(ranking):
        return []
    charts: list[Chart] = []
    numbers = ranking[ranking["feature"].isin(curves["feature"])].head(_PAIRS)
    for first, second in zip(numbers["feature"], numbers["other"], strict=True):
        caption = f"How the attention on {first} moves with {second}, and with itself."
        charts.append(chart := Chart(caption, first, "gradient of the attention", small=True))
        chart.rule("y", 0)
        for other, dash, shade in ((second, "solid", results.colour(name)), (first, "dash", GREY)):
            curve = curves[(curves["feature"] == first) & (curves["other"] == other)]
            chart.line(curve["number"], curve["gradient"], shade, other, dash=dash)
    columns: dict[str, form.Column] = {
        "feature": "Feature",
        "other": "With",
        "strength": ("Strength", form.fixed),
    }
    blocks: list[Block] = [
        Text(f"Strongest interactions in {name}", "heading"),
        table(ranking.head(8), columns),
    ]
    return blocks + ([Charts(charts)] if charts else [])


def _shap(results: Results, name: str, item: pd.DataFrame) -> list[Block]:
    shade, label = results.colour(name), f"SHAP value ({results.link_label})"
    features = [feature for feature in _leading(results, name) if feature in set(item["feature"])]
    charts = [Chart("Summary. Numbers run from low (dark) to high (yellow).", label, small=True)]
    for position, feature in enumerate(features):
        rows = item[item["feature"] == feature].head(_POINTS)
        marker: dict[str, object] = {"size": 4}
        if rows["number"].notna().any():
            marker |= {"color": numbers(rows["number"].rank()), "colorscale": "Cividis"}
        heights = position + np.linspace(-0.25, 0.25, len(rows))
        charts[0].points(
            rows["shap"], heights, GREY, labels=rows["feature"], value="x", marker=marker
        )
    charts[0].label("y", features)
    if "contribution" in item:
        caption = "SHAP values beside the model's own contributions."
        charts.append(chart := Chart(caption, "contribution, centred", label, small=True))
        rows = item[item["feature"].isin(features[:_DEPENDENCES])]
        rows = rows.iloc[:: 1 + len(rows) // (4 * _POINTS)]
        chart.points(rows["contribution"], rows["shap"], shade, marker=_DOTS)
        ends = [rows["shap"].min(), rows["shap"].max()]
        chart.line(ends, ends, GREY, width=0.8)
    for feature in features[: _DEPENDENCES - len(charts)]:
        rows = item[item["feature"] == feature]
        charts.append(_dependence(f"{feature}: dependence.", label, rows, "shap", shade))
    return [Charts(charts)]


def _words(item: pd.DataFrame) -> list[Block]:
    charts = []
    for feature, words in item.groupby("feature", sort=False):
        caption = (
            f"Words of {feature}, by t-SNE. The legend gives each cluster's mean cosine to its "
            "centre, and between its words."
        )
        charts.append(chart := Chart(caption, height=420))
        span = np.ptp(words[["x", "y"]].to_numpy(), axis=0) + 1e-9
        apart = ~(words[["x", "y"]] / span * [7, 16]).round().duplicated()
        named = words["word"].where(apart & (apart.cumsum() <= _WORDS), "")
        for position, (_, own) in enumerate(words.assign(named=named).groupby("cluster")):
            cosines = own[["centre_cosine", "cosine_similarity"]].mean()
            options = {"mode": "markers+text", "textposition": "top center", "value": ""}
            chart.points(
                own["x"],
                own["y"],
                colour(position),
                ", ".join(f"{cosine:.2f}" for cosine in cosines),
                own["word"],
                text=[plain(word, 12) for word in own["named"]],
                marker={"symbol": SYMBOLS[position % len(SYMBOLS)]},
                **options,
            )
        for axis in "xy":
            chart.axis(axis, visible=False)
    return [Charts(charts)]


def _leading_words(results: Results) -> list[Block]:
    if not (found := results.having("leading_words")):
        return []
    blocks: list[Block] = [
        Text("Text", "heading"),
        Text(
            "A text enters a GLM or a gbm as one number, its score, which adds up weights of its "
            "words. The weights are fitted to what the other factors leave. A higher score means "
            "a higher expected outcome. Read the words before you price by them: they may stand "
            "for something that you may not rate on."
        ),
    ]
    for position, (name, item) in enumerate(found.items()):
        charts = []
        for score, words in item.dropna().groupby("score", sort=False):
            caption = f"Leading words of {score} in {name}, each with its training rows."
            charts.append(chart := Chart(caption, "weight", small=True, height=380))
            labels = [
                f"{w} ({form.count(n)})" for w, n in zip(words["word"], words["rows"], strict=True)
            ]
            options = {"orientation": "h", "value": "x"}
            chart.bars(words["weight"], range(len(words)), results.colour(name), labels, **options)
            chart.label("y", labels, 26)
        own: list[Block] = [Charts(charts)] if charts else []
        if unscored := item.loc[item["score"].isna(), "text"].tolist():
            names = ", ".join(unscored)
            own.append(
                Text(f"{name} leaves out {names}: the words add too little to the other factors.")
            )
        blocks += folded(f"Text in {name}", own) if position else own
    return blocks


def explanations(results: Results) -> Section:
    """Details are of the leading models only; the others' tables are in data/explanations."""
    blocks = _importance(results) + _leading_words(results)
    for name, item in list(results.having("attentions").items())[:1]:
        blocks += folded(f"Attentions in {name}", _attentions(results, name, item))
    for name, item in list(results.having("shap").items())[:2]:
        blocks += folded(f"SHAP values of {name}", _shap(results, name, item))
    for name, item in list(results.having("words").items())[:1]:
        blocks += folded(f"Word vectors in {name}", _words(item))
    return Section("Explanations", blocks)
