"""The section on how the models were fitted, and what reproduces the run."""

import numpy as np
import pandas as pd

from ratecraft.core.errors import listing
from ratecraft.report import blocks as form
from ratecraft.report.blocks import (
    Block,
    Charts,
    Fold,
    Section,
    Text,
    filed,
    folded,
    stacked,
    table,
)
from ratecraft.report.charts import (
    Chart,
)
from ratecraft.report.results import Results
from ratecraft.report.sections.territories import graphs
from ratecraft.report.sections.training import learning, repeats, tuning

_MOST_PATHS = 200
_SHRUNK = (
    "The coefficients are of the fit on the training rows, and may include factors that were "
    "then left out. A penalty shrinks an estimate. Its standard error and p are those without that "
    "shrinkage, so p does not follow from the two figures beside it."
)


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
        blocks.append(table(fitted, columns))
        if noisy := [name for name, own in likelihoods.items() if own["quirk"].any()]:
            note = (
                "Large rows vary more than their size allows, so they got less weight in "
                f"{listing(noisy)}. The AIC and BIC of counts do not allow for that."
            )
            blocks.append(Text(note))
    wald: dict[str, form.Column] = {
        "peril": ("Peril", lambda name: name or "all"),
        "feature": "Feature",
        "term": "Term",
        "estimate": ("Estimate", form.number),
    }
    wald |= {"standard_error": ("Standard error", form.number), "p_value": ("p", form.p_value)}
    estimates: list[Block] = []
    for prefix in ("", "frequency_", "severity_", "peril_frequency_", "peril_severity_"):
        for name, item in results.having(f"{prefix}coefficients").items():
            part = prefix.removeprefix("peril_")[:-1]
            estimates.append(Fold(f"Coefficients of {name} {part}", [table(item, wald)]))
    if estimates:
        blocks += filed("coefficients", [Text(_SHRUNK), *estimates])
    for name, item in results.having("stepwise").items():
        steps: dict[str, form.Column] = {
            "step": "Step",
            "feature": "Feature",
            "criterion": ("Criterion", lambda v: f"{v:,.1f}"),
        }
        blocks += filed("selection", [Fold(f"Stepwise selection in {name}", [table(item, steps)])])
    for name, item in results.having("loading").items():
        cap, loading = item.iloc[0]
        capped = "" if pd.isna(cap) else f"mean claims are capped at {cap:,.0f}, and "
        blocks.append(
            Text(f"In {name}, {capped}premiums are scaled by {loading:.4f} to cover all losses.")
        )
    charts: list[Chart] = []
    for name, path in results.having("path").items():
        caption = f"Coefficient paths of {name}. Cross-validation chose the dashed line."
        charts.append(
            chart := Chart(caption, "strength of the penalty", "standardised coefficient")
        )
        paths = [part[["strength", "value"]].to_numpy() for _, part in path.groupby("coefficient")]
        paths.sort(key=lambda part: -np.abs(part[:, 1]).max())
        chart.lines(paths[:_MOST_PATHS], results.colour(name), width=0.8)
        chart.rule("x", path.loc[path["chosen"], "strength"].iloc[0], "dash")
        chart.axis("x", type="log", dtick=1, exponentformat="power")
    return blocks + ([Charts(charts)] if charts else [])


def method(results: Results) -> Section:
    facts = pd.DataFrame(list(results.provenance.items()), columns=["item", "value"])
    repeating: list[Block] = [
        Text(
            "To repeat this run, use dvc repro with this data, these versions and the parameters "
            "below."
        ),
        table(facts, {"item": "Item", "value": "Value"}),
        Fold("Parameters", [Text(results.parameters, "code")]),
    ]
    blocks = [
        *filed("reproduction", repeating),
        *folded("GLMs, on the rows they were fitted to", _glms(results)),
        *folded("Graphs and their embeddings", graphs(results)),
        *folded("Pretraining and learning curves", learning(results)),
        *folded("Repeated calibrations", repeats(results)),
        *folded("Tuning", tuning(results)),
    ]
    return Section("Method", blocks)
