"""Any model as GLMs that a tariff can hold."""

from dataclasses import dataclass, replace

import numpy as np

from ratecraft.graphs.embedding import LevelEmbedding
from ratecraft.models.blend import Blend
from ratecraft.models.boosting.trees import Gbm
from ratecraft.models.glm.terms import Glm, GraphTerm
from ratecraft.models.interface import Resources
from ratecraft.models.neural.ensemble import Network
from ratecraft.models.premium import PurePremium
from ratecraft.models.rules import FactorRule
from ratecraft.models.saved import SavedModel
from ratecraft.models.settings import GlmSettings
from ratecraft.tables.portfolio import TARGET, Portfolio
from ratecraft.tariffs.relativities import as_table


@dataclass(frozen=True)
class Tabulated:
    parts: dict[str, Glm]
    """GLMs whose links add up; frequency and severity, or one with an empty name."""
    distilled: bool

    def in_steps(self) -> "Tabulated":
        """With straight lines cut into bands, for a file of tables."""
        return replace(self, parts={part: as_table(glm) for part, glm in self.parts.items()})


def embeddings_in(model: object) -> dict[str, LevelEmbedding]:
    """By the column that each stands for."""
    if isinstance(model, Blend):
        return {k: v for member in model.members.values() for k, v in embeddings_in(member).items()}
    if isinstance(model, PurePremium):
        return embeddings_in(model.frequency) | embeddings_in(model.severity)
    if isinstance(model, Network):
        return embeddings_in(model.glm) | {
            item.name: item.embedding for item in model.encoder.graphs
        }
    if isinstance(model, Glm):
        return {term.name: term.embedding for term in model.terms if isinstance(term, GraphTerm)}
    return {}


def _shifted(glm: Glm, shift: float) -> Glm:
    return glm.model_copy(update={"intercept": glm.intercept + shift})


def tabulate(model: SavedModel, train: Portfolio) -> Tabulated:
    """GLMs stay as they are. Any other model teaches a tariff, on the training rows."""
    predictor, recalibration = model.predictor, model.recalibration
    if recalibration is None or recalibration.method == "scale":
        shift = float(model.recalibrated(np.zeros(1))[0])
        if isinstance(predictor, Glm):
            return Tabulated({"": _shifted(predictor, shift)}, distilled=False)
        if isinstance(predictor, PurePremium):
            frequency, severity = predictor.frequency, predictor.severity
            if isinstance(frequency, Glm) and isinstance(severity, Glm):
                parts = {
                    "frequency": frequency,
                    "severity": _shifted(severity, shift + float(np.log(predictor.loading))),
                }
                return Tabulated(parts, distilled=False)
    from ratecraft.models.glm.fitting import fit_glm

    taught = train.mean(model.recalibrated(predictor.link(train.table)))
    lessons = replace(train, table=train.table.assign(**{TARGET: taught}))
    embeddings = embeddings_in(predictor)
    # A rating engine looks up a postcode, not its coordinates.
    places = {name: level for level, pair in train.schema.coordinates.items() for name in pair}
    features = [places.get(name, name) for name in predictor.columns]
    rules = (
        {
            name: FactorRule(monotone=direction, order=predictor.orders.get(name))
            for name, direction in predictor.directions.items()
            if name not in places
        }
        if isinstance(predictor, Gbm)
        else {}
    )
    settings = GlmSettings(
        features=features, embeddings=list(embeddings), interactions="auto", factors=rules
    )
    pupil = fit_glm(settings, lessons, Resources(embeddings=embeddings), intervals=False)
    return Tabulated({"": pupil.predictor}, distilled=True)
