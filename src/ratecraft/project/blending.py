"""A blend's folder, laid out as any fit's, from the folders of its members."""

from pathlib import Path

import pandas as pd

from ratecraft.models.blend import Blend, find_stretch, find_weights
from ratecraft.models.saved import SavedModel
from ratecraft.models.settings import BlendSettings
from ratecraft.portfolio.splits import SPLITS
from ratecraft.project import paths
from ratecraft.project.artifacts import (
    EVERY_ROW,
    REFIT,
    load_cleaner,
    load_portfolio,
    read_links,
    write_links,
)
from ratecraft.reading.writing import write_tables


def blend_and_write(name: str, settings: BlendSettings, folder: Path, *, refit: bool) -> None:
    cleaner = load_cleaner()
    portfolio = load_portfolio(cleaner)

    def links(split: str) -> dict:
        return {member: read_links(paths.FITS / member, split) for member in settings.models}

    weights = find_weights(links("validation"), portfolio.part("validation"))
    stretch = find_stretch(links("train"), weights, portfolio.part("train"))
    table = pd.DataFrame(list(weights.items()), columns=["member", "weight"]).assign(
        stretch=stretch
    )
    write_tables({"weights": table}, folder / "tables")
    for place, splits in [("model", SPLITS), *[(REFIT, (EVERY_ROW,))] * refit]:
        members = {
            member: SavedModel.load(paths.FITS / member / place).predictor
            for member, weight in weights.items()
            if weight > 0
        }
        blend = Blend.model_validate({"members": members, "weights": weights, "stretch": stretch})
        fitted = portfolio if place == REFIT else portfolio.part("train")
        blend.shift = fitted.balancing_shift(blend.mixed(links(splits[0])))
        model = SavedModel(name=name, cleaner=cleaner, predictor=blend, refitted=place == REFIT)
        model.save(folder / place)
        for split in splits:
            write_links(blend.mixed(links(split)), folder, split)
