"""The section on calibration."""

import pandas as pd

from ratecraft.report import blocks as form
from ratecraft.report.blocks import Block, Chart, Charts, Section, Text, stacked, table
from ratecraft.report.canvas import (
    GREY,
    PALE,
    drawing,
    label_positions,
    observed_rates,
)
from ratecraft.report.results import Results


def _tests(results: Results) -> Block:
    records = []
    for name, item in results.having("tests").items():
        tests = item.set_index("test")
        balance, groups = tests.loc["balance"], tests.loc["hosmer_lemeshow"]
        records.append(
            {
                "model": name,
                "balance": form.give_or_take(balance["statistic"], balance["margin"]),
                "statistic": "too few events"
                if pd.isna(groups["statistic"])
                else f"{groups['statistic']:,.1f} ({groups['freedom']:.0f})",
                "p_value": groups["p_value"],
                "dispersion": tests.loc["dispersion", "statistic"],
            }
            | results.models[name]["decomposition"].iloc[0].to_dict()
        )
    columns: dict[str, form.Column] = {
        "model": "Model",
        "balance": ("Observed / expected", lambda text: text),
        "statistic": ("Hosmer-Lemeshow (df)", lambda text: text),
        "p_value": ("p", form.p_value),
        "dispersion": ("Dispersion", lambda value: form.number(value, 3)),
        "miscalibration": ("Miscalibration", lambda value: form.number(value, 2)),
        "discrimination": ("Discrimination", lambda value: form.number(value, 3)),
        "uncertainty": ("Uncertainty", form.deviance),
    }
    return table(pd.DataFrame(records), columns)


def _reliability(results: Results) -> Block:
    charts: list[Chart] = []
    for name, curve in results.having("reliability").items():
        with drawing(
            charts, f"{name}.", f"expected {results.rate_label}", "observed", small=True
        ) as axes:
            axes.fill_between(curve["expected"], curve["lower"], curve["upper"], color=PALE)
            axes.plot(curve["expected"], curve["expected"], color=GREY, linewidth=0.8)
            marker = "o" if len(curve) < 10 else ""
            axes.plot(
                curve["expected"],
                curve["observed"],
                color=results.colour(name),
                marker=marker,
            )
    return Charts(charts, 3)


def _recalibration(results: Results) -> list[Block]:
    methods = stacked(results.having("recalibration"))
    methods["cell"] = (
        methods["deviance"].map(form.deviance) + " (" + methods["balance"].map(form.fixed) + ")"
    )
    wide = methods.pivot(index="model", columns="method", values="cell").loc[
        methods["model"].unique()
    ]
    labels = {
        "none": "As fitted",
        "scale": "Scaled",
        "isotonic": "Isotonic",
        "local": "Local regression",
    }
    columns: dict[str, form.Column] = {"model": "Model"}
    columns |= {
        key: (label + " (in use)" * (key == results.applied), lambda text: text)
        for key, label in labels.items()
    }
    return [
        Text("Before and after recalibration", "heading"),
        Text(
            "Test deviance, with observed over expected in brackets. Each correction is fitted on "
            "validation rows; calibration.apply chooses the one that prices use."
        ),
        table(wide.reset_index(), columns),
    ]


def _bias(results: Results) -> list[Block]:
    bias = results.models[results.champion]["bias"]
    if not len(bias):
        return []
    order = bias.groupby("feature", sort=False)["p_value"].min().sort_values(kind="stable")
    charts: list[Chart] = []
    for name in order.index[: results.settings.max_features]:
        rates = bias[bias["feature"] == name].reset_index(drop=True)
        off = rates["adjusted_p_value"] < results.settings.significance
        caption = f"{name}: " + (
            f"off for {', '.join(rates['segment'][off])}."
            if off.any()
            else "no bias shows."
            if rates["p_value"].count()
            else "too thin to test."
        )
        with drawing(charts, caption, name, results.rate_label, small=True, height=3) as axes:
            heights = 0.25 * rates["exposure"] / rates["exposure"].max()
            axes.vlines(
                rates.index,
                0,
                heights,
                color=PALE,
                linewidth=min(130 / len(rates), 24),
                transform=axes.get_xaxis_transform(),
                zorder=0,
            )
            observed_rates(axes, rates, rates.index)
            axes.plot(
                rates.index,
                rates["expected"],
                "_",
                color=results.colour(results.champion),
                ms=min(170 / len(rates), 22),
                mew=2.5,
            )
            axes.set_xlim(-0.7, len(rates) - 0.3)
            label_positions(axes, rates["segment"].tolist())
    return [
        Text(f"Observed against expected for each feature, in {results.champion}", "heading"),
        Text(
            f"Points are observed, with 95% intervals; dashes are expected; pale bars show "
            f"{results.volume_label}. A segment is called off only after Holm's allowance for "
            f"all {bias['p_value'].count()} tests."
            + " Areas run from south (N1) and west (E1)."
            * bool(results.data.coordinates)
        ),
        Charts(charts, 3),
    ]


def calibration(results: Results) -> Section:
    blocks: list[Block] = [
        Text(
            "All on test rows. A small p is evidence that some group of risks is mispriced. "
            "Deviance is miscalibration, less discrimination, plus uncertainty; sampling noise "
            "alone leaves a little miscalibration."
        ),
        _tests(results),
        Text("Reliability", "heading"),
        Text(
            "The isotonic curve of a calibrated model stays within the band at 95% of its points."
        ),
        _reliability(results),
    ]
    return Section("Calibration", blocks + _recalibration(results) + _bias(results))
