"""Any model as GLMs that a tariff can hold."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ratecraft.graphs.embedding import LevelEmbedding
from ratecraft.models.anchored import Anchored
from ratecraft.models.blend import Blend
from ratecraft.models.boosting.trees import Gbm
from ratecraft.models.glm.terms import BandTerm, Glm, GraphTerm, LinearTerm
from ratecraft.models.interface import Predictor, Resources
from ratecraft.models.neural.ensemble import Network
from ratecraft.models.premium import PurePremium
from ratecraft.models.rules import FactorRule
from ratecraft.models.saved import SavedModel
from ratecraft.models.settings import GlmSettings
from ratecraft.portfolio.table import CURRENT, TARGET, Portfolio
from ratecraft.ratebook.anchoring import anchored_parts


def as_table(glm: Glm) -> Glm:
    """The GLM that a tariff is: straight lines become steps. Other terms are tables already."""
    terms = [
        BandTerm(**{name: getattr(term, name) for name in BandTerm.model_fields.keys() - {"kind"}})
        if isinstance(term, LinearTerm)
        else term
        for term in glm.terms
    ]
    return glm.model_copy(update={"terms": terms})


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
    if isinstance(model, Anchored):
        return embeddings_in(model.recovered) | embeddings_in(model.changes)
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
    features = [places.get(name, name) for name in teacher.columns if name != CURRENT]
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


def _parts(model: SavedModel) -> dict[str, Predictor]:
    predictor = model.predictor
    if isinstance(predictor, PurePremium):
        return {"frequency": predictor.frequency, "severity": predictor.severity}
    return {**anchored_parts(predictor)} if isinstance(predictor, Anchored) else {"": predictor}


def _curved(model: SavedModel) -> bool:
    return model.recalibration is not None and model.recalibration.method != "scale"


def is_tables(model: SavedModel) -> bool:
    """Whether a rate book gives this model's own prices."""
    return not _curved(model) and all(isinstance(part, Glm) for part in _parts(model).values())


def _as_glms(model: SavedModel, teach: Callable[[Predictor], Glm]) -> Tabulated:
    predictor, shift = model.predictor, float(model.recalibrated(np.zeros(1))[0])
    if isinstance(predictor, PurePremium):
        shift += float(np.log(predictor.loading))
    glms = {
        name: part if isinstance(part, Glm) else teach(part) for name, part in _parts(model).items()
    }
    last = list(glms)[-1]
    glms[last] = _shifted(glms[last], shift)
    return Tabulated(glms, distilled=not is_tables(model))


def tabulate(model: SavedModel, train: Portfolio | None = None) -> Tabulated:
    """GLMs stay as they are, and need no rows. Any other model, or part, teaches a tariff."""

    def teach(teacher: Predictor, correct: Callable[[np.ndarray], np.ndarray] = np.asarray) -> Glm:
        if train is None:
            raise ValueError(f"{model.name} is not tables, and distilling it needs rows")
        return _taught(teacher, correct(teacher.link(train.table)), train)

    if _curved(model):
        return Tabulated({"": teach(model.predictor, model.recalibrated)}, distilled=True)
    return _as_glms(model, teach)
