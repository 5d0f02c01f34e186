"""A model that starts from today's price, as tables and the anchor that reads that price."""

import math

import numpy as np

from ratecraft.cleaning.cleaner import Cleaner
from ratecraft.models.anchored import Anchored
from ratecraft.models.glm.terms import Glm, GraphTerm, LinearTerm, Term
from ratecraft.ratebook.book import Anchor, Part, PriceYears
from ratecraft.ratebook.features import Features


def _scaled(term: Term, power: float) -> Term:
    names = ["effects", "base_effect"]
    names += ["slope", "constant"] * isinstance(term, LinearTerm)
    names += ["slopes", "constant"] * isinstance(term, GraphTerm)
    scaled = {name: power * getattr(term, name) for name in names}
    return term.model_copy(update=scaled | {"errors": np.zeros(0), "below": None, "above": None})


def stand_in(model: Anchored) -> Glm:
    """What is added to the changes for a row with no price of today."""
    glm, power = model.recovered, model.power
    return Glm(
        intercept=power * (glm.intercept + model.stand_in - model.centre),
        terms=[_scaled(term, power) for term in glm.terms],
        pairs=[pair.model_copy(update={"effects": power * pair.effects}) for pair in glm.pairs],
        base_error=None,
    )


def anchor_of(model: Anchored, cleaner: Cleaner, features: Features, part: Part) -> Anchor:
    price, cover, calendar = cleaner.current, cleaner.cover, cleaner.calendar
    assert price is not None
    restated = [cover.start] if cover is not None and price.time and price.per_row else []
    years = None
    if calendar is not None and (prices := calendar.prices) is not None:
        first, last = math.floor(prices.years[0]), math.ceil(prices.years[-1])
        levels = prices.level_of(np.arange(first, last + 1.0)).tolist()
        years = PriceYears(features.column(prices.column), first, tuple(levels))
    return Anchor(
        features.column(price.column, shared=False),
        part,
        power=model.power,
        centre=model.centre,
        reach=abs(model.power) * model.reach,
        scale=0.01 if price.percent else 1.0,
        per_row=price.per_row,
        per_trial=price.per_trial,
        probability=price.probability,
        years=years,
        restated_by=tuple(restated),
    )
