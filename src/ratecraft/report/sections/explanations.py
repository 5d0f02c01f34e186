"""The section on what drives the models."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ratecraft.reading.levels import natural_order
from ratecraft.report import blocks as form
from ratecraft.report.blocks import Block, Chart, Charts, Section, Text, table
from ratecraft.report.canvas import (
    GREY,
    MARKERS,
    colour,
    drawing,
    label_positions,
    short,
    spread_long_tail,
)
from ratecraft.report.results import Results

_TITLE = "Explanations"
_POINTS, _LEVELS, _PAIRS, _WORDS, _DEPENDENCES = 300, 12, 3, 40, 6


def _importance(results: Results) -> list[Block]:
    charts: list[Chart] = []
    for name, item in results.having("importance").items():
        top = item.head(15)
        label = f"mean absolute contribution ({results.link_label})"
        with drawing(charts, f"{name}.", label, small=True, height=3) as axes:
            axes.barh(range(len(top)), top["importance"], color=results.colour(name))
            axes.set_yticks(
                range(len(top)), [short(feature, 18) for feature in top["feature"]], size=8
            )
            axes.set_xlabel(label, loc="right", size=8)
            axes.locator_params(axis="x", nbins=4)
            axes.invert_yaxis()
    return [Text("Importance", "heading"), Charts(charts, 3)] if charts else []


def _leading(results: Results, model: str) -> list[str]:
    return (
        results.models[model]["importance"]["feature"].head(results.settings.max_features).tolist()
    )


def _dependence(axes: Axes, rows: pd.DataFrame, value: str, shade: str) -> None:
    """A value against a number, or by level; a text has neither and is drawn as one strip."""
    rows = rows.iloc[:: 1 + len(rows) // _POINTS]
    axes.axhline(0, color=GREY, linewidth=0.8)
    across = rows["number"]
    if across.isna().all():
        levels = sorted(rows["level"].value_counts().index[:_LEVELS], key=natural_order)
        rows = rows[rows["level"].isin(levels)]
        across = rows["level"].map(levels.index) + np.linspace(-0.25, 0.25, len(rows))
        label_positions(axes, levels)
    else:
        spread_long_tail(axes, across)
    axes.plot(across, rows[value], "o", color=shade, alpha=0.6, ms=3, mew=0)


def _attentions(results: Results, name: str, item: pd.DataFrame) -> list[Block]:
    charts: list[Chart] = []
    shade, tables = results.colour(name), results.models[name]
    for feature in _leading(results, name)[:_DEPENDENCES]:
        rows = item[item["feature"] == feature]
        for value in ["attention"] * bool(rows["number"].notna().any()) + ["contribution"]:
            label = value + (f" ({results.link_label})" if value == "contribution" else "")
            with drawing(charts, f"{feature}: {value}.", feature, label, small=True) as axes:
                _dependence(axes, rows, value, shade)
    note = (
        "An attention is the local coefficient of a scaled number; flat means a straight line, and "
        "scatter means interaction. A contribution is the attention times that number."
    )
    blocks: list[Block] = [Text(f"Attentions in {name}", "heading"), Text(note), Charts(charts, 3)]
    if "noise_test" in tables:
        columns: dict[str, form.Column] = {
            "feature": "Feature",
            "contribution": ("SD of contribution", form.fixed),
        }
        columns |= {
            "noise": ("The same for noise", form.fixed),
            "coverage": ("Attentions in the noise band", form.percent),
        }
        blocks += [
            Text(f"Noise-feature test for {name}", "heading"),
            Text(
                "The band is ±{band:.3f}. Normal noise alone gives ±{normal_band:.3f}, and "
                "uniform noise ±{uniform_band:.3f}.".format(**tables["noise_test"].iloc[0])
            ),
            table(
                tables["noise_test"].sort_values("contribution", ascending=False),
                columns | {"keep": ("Beats noise", form.yes_no)},
            ),
        ]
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
        blocks.append(
            table(tables["elimination"], columns, folded=f"Backward elimination in {name}")
        )
    return blocks + _interactions(results, name)


def _interactions(results: Results, name: str) -> list[Block]:
    ranking, curves = results.models[name]["interactions"], results.models[name]["gradients"]
    if not len(ranking):
        return []
    charts: list[Chart] = []
    numbers = ranking[ranking["feature"].isin(curves["feature"])].head(_PAIRS)
    for first, second in zip(numbers["feature"], numbers["other"], strict=True):
        caption = f"How the attention on {first} moves with {second}, and with itself."
        with drawing(charts, caption, first, "gradient of the attention", small=True) as axes:
            axes.axhline(0, color=GREY, linewidth=0.8)
            for other, style, shade in (
                (second, "-", results.colour(name)),
                (first, "--", GREY),
            ):
                curve = curves[(curves["feature"] == first) & (curves["other"] == other)]
                axes.plot(
                    curve["number"], curve["gradient"], style, color=shade, label=short(other)
                )
            axes.legend()
    columns: dict[str, form.Column] = {
        "feature": "Feature",
        "other": "With",
        "strength": ("Strength", form.fixed),
    }
    blocks: list[Block] = [
        Text(f"Strongest interactions in {name}", "heading"),
        table(ranking.head(8), columns),
    ]
    return blocks + ([Charts(charts, 3)] if charts else [])


def _shap(results: Results, name: str, item: pd.DataFrame) -> list[Block]:
    shade = results.colour(name)
    features = [feature for feature in _leading(results, name) if feature in set(item["feature"])]
    charts: list[Chart] = []
    label = f"SHAP value ({results.link_label})"
    with drawing(
        charts, "Summary. Numbers run from low (dark) to high (yellow).", label, small=True
    ) as axes:
        for position, feature in enumerate(features):
            rows = item[item["feature"] == feature]
            shades = (
                {"color": GREY}
                if rows["number"].isna().all()
                else {"c": rows["number"].rank(), "cmap": "cividis"}
            )
            axes.scatter(
                rows["shap"],
                position + np.linspace(-0.25, 0.25, len(rows)),
                s=5,
                linewidths=0,
                **shades,
            )
        axes.set_yticks(range(len(features)), [short(feature, 16) for feature in features], size=8)
        axes.invert_yaxis()
    if "contribution" in item:
        with drawing(
            charts,
            "SHAP values beside the model's own contributions.",
            "contribution, centred",
            label,
            small=True,
        ) as axes:
            rows = item[item["feature"].isin(features[:_DEPENDENCES])]
            axes.plot(rows["contribution"], rows["shap"], "o", color=shade, alpha=0.6, ms=3, mew=0)
            axes.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
    for feature in features[: _DEPENDENCES - len(charts)]:
        with drawing(charts, f"{feature}: dependence.", feature, label, small=True) as axes:
            _dependence(axes, item[item["feature"] == feature], "shap", shade)
    return [Text(f"SHAP values of {name}", "heading"), Charts(charts, 3)]


def _words(results: Results) -> list[Block]:
    for name, item in results.having("words").items():
        charts: list[Chart] = []
        for feature, words in item.groupby("feature", sort=False):
            with drawing(
                charts,
                f"Words of {feature}, by t-SNE. The legend gives each cluster's mean cosine to its "
                "centre, and between its words.",
                height=4,
            ) as axes:
                for position, (_, cluster) in enumerate(words.groupby("cluster")):
                    cosines = cluster[["centre_cosine", "cosine_similarity"]].mean()
                    label = ", ".join(f"{cosine:.2f}" for cosine in cosines)
                    axes.plot(
                        cluster["x"],
                        cluster["y"],
                        MARKERS[position % len(MARKERS)],
                        color=colour(position),
                        label=label,
                    )
                span = np.ptp(words[["x", "y"]].to_numpy(), axis=0) + 1e-9
                cells = (words[["x", "y"]] / span * [7, 16]).round()
                for word in words[~cells.duplicated()].head(_WORDS).itertuples():
                    axes.annotate(
                        short(word.word, 12),
                        (word.x, word.y),
                        (2, 2),
                        textcoords="offset points",
                        size=7,
                    )
                axes.set(xticks=[], yticks=[])
                axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
        return [Text(f"Word vectors in {name}", "heading"), Charts(charts)]
    return []


def importance(results: Results) -> Section:
    return Section(_TITLE, _importance(results))


def attentions(results: Results) -> Section:
    """Of the leading LocalGLMnet only; the others' tables are in data/explanations."""
    found = list(results.having("attentions").items())[:1]
    return Section(_TITLE, [block for item in found for block in _attentions(results, *item)])


def shap_and_words(results: Results) -> Section:
    found = list(results.having("shap").items())[:2]
    blocks = [block for item in found for block in _shap(results, *item)]
    return Section(_TITLE, blocks + _words(results))
