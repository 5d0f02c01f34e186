"""The section on calibration."""

import pandas as pd

from ratecraft.report import blocks as form
from ratecraft.report.blocks import (
    Block,
    Column,
    Section,
    Text,
    leading,
    number,
    stacked,
    table,
)
from ratecraft.report.charts import (
    GREY,
    Chart,
)
from ratecraft.report.results import Results
from ratecraft.report.sections.grades import long_run_sentence

_NEAR_ONE = (
    "Each fold is priced from the losses of the others, so over all folds observed over expected "
    "is close to 1 for any model that balances. Its margin says how well these rows fix the "
    "overall level."
)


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
            | results.compared[name]["decomposition"].iloc[0].to_dict()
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


def _reliability(results: Results) -> list[Block]:
    charts: list[Chart] = []
    for name, curve in results.having("reliability").items():
        chart = Chart(name, f"expected {results.rate_label}", "observed", small=True)
        chart.band(curve["expected"], curve["lower"], curve["upper"], GREY)
        chart.line(curve["expected"], curve["expected"], GREY, width=0.8)
        chart.line(
            curve["expected"], curve["observed"], results.colour(name), marked=len(curve) < 10
        )
        charts.append(chart)
    return leading(charts)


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
            "A recalibration corrects a model's prices after fitting, using the validation rows. "
            f"The table gives the {results.judged_deviance} with each method, and observed over "
            "expected in brackets. To use one, name it in calibration.apply."
        ),
        table(wide.reset_index(), columns),
    ]


def _bias(results: Results) -> list[Block]:
    bias = results.compared[results.judged]["bias"]
    if not len(bias) or not bias["p_value"].count():
        return []
    off = bias[bias["adjusted_p_value"] < results.settings.significance]
    note = (
        f"{results.judged} was tested in {bias['p_value'].count()} segments. Allowing for so "
        f"many tests (Holm's correction), it is off in {len(off) or 'none'}. Each factor's "
        "segments are drawn under Tariff."
    )
    columns: dict[str, Column] = {"feature": "Feature", "segment": "Segment"}
    columns |= {key: (key.capitalize(), number) for key in ("observed", "expected")}
    columns["adjusted_p_value"] = ("Adjusted p", form.p_value)
    blocks: list[Block] = [Text("Segments", "heading"), Text(note)]
    return [*blocks, table(off, columns)] if len(off) else blocks


def calibration(results: Results) -> Section:
    blocks: list[Block] = [
        Text(
            "A model is calibrated if its prices match what was observed, for cheap and dear "
            "risks alike. These tests use the "
            f"{results.judged_rows}. A small p is evidence that some group of "
            "risks is mispriced. The last three columns split the deviance into miscalibration − "
            "discrimination + uncertainty. Chance alone leaves a little miscalibration."
        ),
        *map(Text, long_run_sentence(results)),
        _tests(results),
        *[Text(_NEAR_ONE)] * bool(results.fold_champions),
        Text("Reliability", "heading"),
        Text(
            "Each chart shows observed against expected, as a rising (isotonic) curve. If the "
            "model is calibrated, about 95% of the curve lies within the grey band."
        ),
        *_reliability(results),
    ]
    return Section("Calibration", blocks + _recalibration(results) + _bias(results))
