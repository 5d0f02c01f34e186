"""Weigh fitted models into one."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ratecraft.cleaning.refitting import at_levels_of
from ratecraft.engine.values import EVERY_ROW, FOLDS, Fitted, OpenBook, Prepared
from ratecraft.engine.versions import installed_versions
from ratecraft.models.blend import Blend, anchors_in, find_stretch, find_weights
from ratecraft.models.perils.predictor import ByPeril
from ratecraft.models.saved import SavedModel
from ratecraft.portfolio.splits import SPLITS
from ratecraft.portfolio.table import Portfolio


def fit_blend(
    name: str, members: Mapping[str, Fitted], prepared: Prepared, open_book: OpenBook
) -> Fitted:
    def links(split: str) -> dict[str, np.ndarray]:
        return {member: fitted.links[split] for member, fitted in members.items()}

    portfolio, train = prepared.portfolio, prepared.portfolio.part("train")
    anchored = [member for member, fitted in members.items() if anchors_in(fitted.model.predictor)]
    if folded := all(FOLDS in fitted.links for fitted in members.values()):
        weights = find_weights(links(FOLDS), portfolio.part("train", "validation"), anchored)
    else:
        weights = find_weights(links("validation"), portfolio.part("validation"), anchored)
    stretch = find_stretch(links("train"), weights, train)

    def balanced(
        models: Mapping[str, SavedModel], rows: Portfolio, splits: tuple[str, ...]
    ) -> tuple[SavedModel, dict[str, np.ndarray]]:
        """`rows` are those of the first split."""
        # A model by peril divides the blend's price into parts, whatever its weight.
        used = {
            member: model.predictor
            for member, model in models.items()
            if weights[member] > 0 or isinstance(model.predictor, ByPeril)
        }
        blend = Blend.model_validate({"members": used, "weights": weights, "stretch": stretch})
        blend.shift = rows.balancing_shift(blend.mixed(links(splits[0])))
        like = next(iter(models.values()))
        model = SavedModel(name=name, cleaner=like.cleaner, predictor=blend, refitted=like.refitted)
        return model, {split: blend.mixed(links(split)) for split in splits}

    table = pd.DataFrame(list(weights.items()), columns=["member", "weight"])
    tables = {
        "weights": table.assign(stretch=stretch, folded=folded),
        "versions": installed_versions(),
    }
    splits = (*SPLITS, *[FOLDS] * folded)
    model, held_out = balanced({n: fitted.model for n, fitted in members.items()}, train, splits)
    if refits := {n: fitted.refit for n, fitted in members.items() if fitted.refit is not None}:
        rows = at_levels_of(next(iter(refits.values())).cleaner, portfolio)
        refit, every_row = balanced(refits, rows, (EVERY_ROW,))
        if prepared.is_partial and isinstance(blend := refit.predictor, Blend):
            with open_book(prepared) as book:
                rows = book.rows(refit.cleaner, blend.columns)
                blend.shift += rows.balancing_shift(blend.link(rows.table))
            every_row = {EVERY_ROW: blend.mixed(links(EVERY_ROW))}
        return Fitted(model, tables, held_out | every_row, refit)
    return Fitted(model, tables, held_out)
