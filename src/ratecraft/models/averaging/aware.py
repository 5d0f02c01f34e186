"""The rows on which a model is fitted with its controls, protected or known only in part."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from ratecraft.core.errors import RatecraftError
from ratecraft.core.families import Family
from ratecraft.core.piecewise.values import kept
from ratecraft.features.choice import choose_features
from ratecraft.features.settings import EmbeddedFeatureSettings, FeatureSettings
from ratecraft.models.interface import Resources
from ratecraft.models.orders import require_factor
from ratecraft.models.settings import GlmSettings
from ratecraft.portfolio.attributes import known_rows, with_protected
from ratecraft.portfolio.table import TARGET, WEIGHT, Portfolio

Chosen = TypeVar("Chosen", bound=FeatureSettings)
# With fewer rows or events that have the attribute, nothing is learnt of those that lack it.
_FEWEST_ROWS, _FEWEST_EVENTS = 50, 10


def admitted(settings: Chosen, rows: Portfolio, names: list[str]) -> tuple[Chosen, Portfolio]:
    """With those of these columns that are protected among the model's features."""
    names = [name for name in names if name in rows.schema.protected]
    for name in (name for name in names if name not in rows.table):
        raise RatecraftError(
            f"factors.{name}: the column is constant, free text or a name, so it has no groups "
            "to fit. Remove the rule; it stays protected."
        )
    aware = with_protected(rows, names)
    added = [name for name in aware.schema.columns if name not in rows.schema.columns]
    changes: dict[str, object] = {
        "include": settings.include + added,
        "exclude": [name for name in settings.exclude if name not in added],
    }
    if isinstance(beneath := getattr(settings, "glm", None), GlmSettings):
        # Or the GLM that a network starts from would hand it the proxies' loadings.
        changes["glm"] = admitted(beneath, rows, names)[0]
    return settings.model_copy(update=changes), aware


def _expected_effects(
    settings: FeatureSettings, name: str, parts: list[Portfolio], resources: Resources
) -> list[np.ndarray]:
    """For each part, the attribute's effect that the other features lead one to expect.

    It is zero where the attribute is known. Elsewhere it is a known part of the link, or those
    rows would teach the model its proxies again. This is regression calibration: one GLM finds the
    effect on the rows that have the attribute, and a second predicts it from the other features.
    """
    from ratecraft.models.glm.fitting import fit_glm

    train, schema = parts[0], parts[0].schema
    known = train.rows(known_rows(train, name)).kept()
    nothing = [np.zeros_like(part.target) for part in parts]
    few = len(known) < _FEWEST_ROWS or np.count_nonzero(known.target) < _FEWEST_EVENTS
    if few or len(known) == len(train):
        return nothing
    own = [column for column in schema.columns if schema.root(column) == schema.root(name)]
    plain = GlmSettings(**settings.model_dump(include=set(EmbeddedFeatureSettings.model_fields)))
    terms = fit_glm(plain, known, resources, intervals=False).predictor.terms
    effect = sum(
        (t.effect(known.table) for t in terms if t.name in own), np.zeros_like(known.target)
    )
    if np.ptp(effect) < 1e-6:
        return nothing
    graphs = [n for n in plain.embeddings if resources.embeddings[n].nodes.column not in own]
    others = plain.model_copy(update={"exclude": plain.exclude + own, "embeddings": graphs})
    read = [column for column in schema.columns if column not in schema.text]
    lessons = known.table[read].assign(**{TARGET: effect, WEIGHT: known.volume})
    guess = fit_glm(
        others, Portfolio(lessons, schema, Family("gaussian")), resources, intervals=False
    ).predictor
    return [np.where(known_rows(part, name), 0, guess.link(part.table)) for part in parts]


def aware_of_controls(
    settings: Chosen, train: Portfolio, validation: Portfolio, resources: Resources
) -> tuple[Chosen, Portfolio, Portfolio]:
    """`settings` are those of one GLM, boosted model or network."""
    rules = getattr(settings, "factors", {})
    if not (controls := [name for name, rule in rules.items() if rule.control]):
        return settings, train, validation
    settings, train = admitted(settings, train, controls)
    parts = [train, replace(validation, schema=train.schema)]
    choice = choose_features(settings, train.schema, resources.embeddings)
    used = choice.numeric + choice.categorical + [item.nodes.column for item in choice.embeddings]
    for name in (name for name in controls if rules[name].control == "average"):
        require_factor(name, used, f"factors.{name}")
        expected = _expected_effects(settings, name, parts, resources)
        parts = [part.shifted(kept(link)) for part, link in zip(parts, expected, strict=True)]
    return settings, parts[0], parts[1]
