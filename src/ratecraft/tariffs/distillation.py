"""Any model as GLMs that a tariff can hold."""

from dataclasses import dataclass, replace

import numpy as np

from ratecraft.graphs.embedding import LevelEmbedding
from ratecraft.models.blend import Blend
from ratecraft.models.boosting.trees import Gbm
from ratecraft.models.glm.terms import Glm, GraphTerm
from ratecraft.models.interface import Predictor, Resources
from ratecraft.models.neural.ensemble import Network
from ratecraft.models.premium import PurePremium
from ratecraft.models.rules import FactorRule
from ratecraft.models.saved import SavedModel
from ratecraft.models.settings import GlmSettings
from ratecraft.portfolio.table import TARGET, Portfolio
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


def _taught(teacher: Predictor, link: np.ndarray, train: Portfolio) -> Glm:
    from ratecraft.models.glm.fitting import fit_glm

    lessons = replace(train, table=train.table.assign(**{TARGET: train.mean(link)}))
    embeddings = embeddings_in(teacher)
    # A rating engine looks up a postcode, not its coordinates.
    places = {name: level for level, pair in train.schema.coordinates.items() for name in pair}
    features = [places.get(name, name) for name in teacher.columns]
    rules = {}
    if isinstance(teacher, Gbm):
        rules = {
            name: FactorRule(monotone=direction, order=teacher.orders.get(name))
            for name, direction in teacher.directions.items()
            if name not in places
        }
    settings = GlmSettings(
        features=features, embeddings=list(embeddings), interactions="auto", factors=rules
    )
    return fit_glm(settings, lessons, Resources(embeddings=embeddings), intervals=False).predictor


def tabulate(model: SavedModel, train: Portfolio) -> Tabulated:
    """GLMs stay as they are. Any other model, or part of one, teaches a tariff on these rows."""
    predictor, recalibration = model.predictor, model.recalibration
    if recalibration is not None and recalibration.method != "scale":
        link = model.recalibrated(predictor.link(train.table))
        return Tabulated({"": _taught(predictor, link, train)}, distilled=True)
    shift = float(model.recalibrated(np.zeros(1))[0])
    parts: dict[str, Predictor] = {"": predictor}
    if isinstance(predictor, PurePremium):
        parts = {"frequency": predictor.frequency, "severity": predictor.severity}
        shift += float(np.log(predictor.loading))
    glms = {
        name: part if isinstance(part, Glm) else _taught(part, part.link(train.table), train)
        for name, part in parts.items()
    }
    last = list(glms)[-1]
    glms[last] = _shifted(glms[last], shift)
    return Tabulated(glms, distilled=not all(isinstance(part, Glm) for part in parts.values()))
