"""The tariff that a model recovered from today's prices, as a model to export."""

import numpy as np

from ratecraft.core.errors import RatecraftError
from ratecraft.models.blend import anchors_in
from ratecraft.models.saved import SavedModel
from ratecraft.portfolio.table import CURRENT, Portfolio
from ratecraft.ratebook.distillation import Tabulated
from ratecraft.ratebook.summary import summarise

_NEAR = 0.05


def recovered_tariff(model: SavedModel) -> SavedModel:
    """Its prediction is today's price, so it has no recalibration and no premium's formula."""
    if not (anchors := anchors_in(model.predictor)):
        raise RatecraftError(
            f"{model.name} does not start from today's price, so it has recovered no tariff. With "
            "--model, name one that has `prior: current`."
        )
    return SavedModel(
        name=f"{model.name}_recovered",
        cleaner=model.cleaner,
        predictor=anchors[0][1].recovered,
        score_scale=model.score_scale,
        refitted=model.refitted,
    )


def summarise_recovery(
    model: SavedModel, tabulated: Tabulated, fitted: Portfolio, test: Portfolio
) -> tuple[dict[str, object], str]:
    """Its summary, and the gist of that. It is judged by the prices, and not by the outcomes."""
    summary = summarise(model, tabulated, test)
    summary = {key: own for key, own in summary.items() if "deviance" not in key.lower()}
    del summary["Standard error of the loss"]
    summary["Intervals"] = "None: the tables are recovered from today's prices, not from claims."
    held_out = not model.refitted and test.table[CURRENT].notna().any()
    table = (test if held_out else fitted).table.dropna(subset=CURRENT)
    off = np.abs(tabulated.link(table) - table[CURRENT].to_numpy())
    if model.cleaner.family.neutral:
        odds = " in odds" * (model.cleaner.family.name == "bernoulli")
        share = np.mean(off <= np.log1p(_NEAR))
        gist = f"It is within {_NEAR:.0%}{odds} of today's price for {share:.1%}"
    else:
        gist = f"It is within {np.quantile(off, 0.9):.3g} of today's price for 90%"
    gist += f" of the {'test rows' if held_out else 'rows that it was recovered from'}."
    summary["Today's price"] = f"These tables give today's price, and not the risk. {gist}"
    if model.cleaner.losses and model.cleaner.losses.named:
        summary["Today's price by peril"] = (
            "Only the sum is recovered. Each peril and cover has the share that it has of losses."
        )
    return summary, gist
