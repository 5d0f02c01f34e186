"""An ensemble's members as repeated calibrations (Delong and Kozak, sections 4.4 and 4.5)."""

import pandas as pd

from ratecraft.evaluation.recalibration import fit_recalibration
from ratecraft.evaluation.scored import Scored
from ratecraft.models.neural.ensemble import Network
from ratecraft.portfolio.table import Portfolio


def compute_repeats(model: Network, validation: Portfolio, test: Portfolio) -> pd.DataFrame:
    """Each member's test deviance and bias, before and after autocalibration on validation rows.

    The bias is the predicted total over the observed total, less 1.
    """
    observed = test.weight @ test.target or float("nan")
    records = []
    links = zip(model.member_links(validation.table), model.member_links(test.table), strict=True)
    for member, (held, link) in enumerate(links):
        after = fit_recalibration(validation, held, "local").apply(link)
        for stage, scored in (("before", Scored.of(test, link)), ("after", Scored.of(test, after))):
            bias = test.weight @ scored.prediction / observed - 1
            records.append((member, stage, scored.deviance, bias))
    return pd.DataFrame(records, columns=["member", "autocalibration", "deviance", "bias"])


def summarise_repeats(repeats: pd.DataFrame) -> pd.DataFrame:
    """The statistics of the paper's Table 4.2, with the standard error of the mean."""
    groups = repeats.groupby("autocalibration", sort=False)
    deviance = groups["deviance"]
    table = deviance.quantile([0.05, 0.25, 0.75, 0.95]).unstack()
    table.columns = ["q05", "q25", "q75", "q95"]
    return table.assign(
        members=deviance.size(),
        mean=deviance.mean(),
        sd=deviance.std(),
        standard_error=deviance.sem(),
        bias=groups["bias"].mean(),
        bias_sd=groups["bias"].std(),
    ).reset_index()
