"""Any model as GLMs that a tariff can hold."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ratecraft.features.text_scores import TextScore
from ratecraft.graphs.embedding import LevelEmbedding
from ratecraft.models.anchored import Anchored
from ratecraft.models.averaging.predictor import Averaged
from ratecraft.models.blend import Blend, perils_in
from ratecraft.models.boosting.trees import Gbm
from ratecraft.models.glm.terms import BandTerm, Glm, GraphTerm, LinearTerm
from ratecraft.models.interface import Predictor, Resources
from ratecraft.models.neural.ensemble import Network
from ratecraft.models.perils.fitting import rows_of
from ratecraft.models.perils.predictor import ByPeril, peril_weights
from ratecraft.models.premium import PurePremium
from ratecraft.models.rules import FactorRule
from ratecraft.models.saved import SavedModel
from ratecraft.models.settings import GlmSettings
from ratecraft.models.text.listing import scores_in
from ratecraft.portfolio.table import COVER, CURRENT, HELD, TARGET, Portfolio, of_peril
from ratecraft.ratebook.anchoring import stand_in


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
    perils: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """Where each peril has parts of its own, their keys in `parts`."""
    anchored: Anchored | None = None
    """The model, if a row's own price of today moves the link of these tables."""

    @property
    def texts(self) -> tuple[TextScore, ...]:
        """Each score once, though perils may share it."""
        return tuple({own.column: own for g in self.parts.values() for own in g.texts}.values())

    def link(self, table: pd.DataFrame) -> np.ndarray:
        """Of cleaned rows, as a predictor gives it."""

        def summed(keys: Iterable[str]) -> np.ndarray:
            return np.sum([self.parts[key].link(table) for key in keys], axis=0)

        if self.perils:
            costs = np.exp([summed(keys) for keys in self.perils.values()])
            return np.log(np.sum(peril_weights(table, self.perils) * costs, axis=0))
        link = summed(self.parts)
        return link if self.anchored is None else link - self.anchored.to_stand_in(table)

    def in_steps(self) -> "Tabulated":
        """With straight lines cut into bands, for a file of tables."""
        return replace(self, parts={part: as_table(glm) for part, glm in self.parts.items()})


def embeddings_in(model: object) -> dict[str, LevelEmbedding]:
    """By the column that each stands for."""
    if isinstance(model, Blend):
        return {k: v for member in model.members.values() for k, v in embeddings_in(member).items()}
    if isinstance(model, ByPeril):
        return {k: v for own in model.perils.values() for k, v in embeddings_in(own).items()}
    if isinstance(model, PurePremium):
        return embeddings_in(model.frequency) | embeddings_in(model.severity)
    if isinstance(model, Anchored):
        return embeddings_in(model.recovered) | embeddings_in(model.changes)
    if isinstance(model, Averaged):
        return {k: v for k, v in embeddings_in(model.model).items() if k not in model.profiles}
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
    from ratecraft.models.text.scoring import as_numbers, give_scores

    # A tariff has one factor for a text, which must be a score that the teacher's `predict` gives.
    given = list(scores_in(teacher).values())
    scores = [own for own in given if sum(other.name == own.name for other in given) == 1]
    lessons = replace(train, table=train.table.assign(**{TARGET: train.mean(link)}))
    lessons = as_numbers(lessons, scores)
    embeddings = embeddings_in(teacher)
    # A rating engine looks up a postcode, not its coordinates.
    places = {name: level for level, pair in train.schema.coordinates.items() for name in pair}
    features = [places.get(name, name) for name in teacher.columns if name != CURRENT]
    rules = {}
    if isinstance(trees := teacher.model if isinstance(teacher, Averaged) else teacher, Gbm):
        rules = {
            name: FactorRule(monotone=direction, order=trees.orders.get(name))
            for name, direction in trees.directions.items()
            if name in features
        }
    settings = GlmSettings(
        features=features, embeddings=list(embeddings), interactions="auto", factors=rules
    )
    resources = Resources(embeddings=embeddings)
    glm = fit_glm(settings, lessons, resources, intervals=False, noisy=False).predictor
    give_scores(glm, scores)
    return glm


def _parts(predictor: Predictor, shift: float = 0.0) -> dict[str, tuple[Predictor, float]]:
    """Each with what is still to be added to its link."""
    if isinstance(predictor, ByPeril):
        return {
            f"{peril}: {name}": part
            for peril, own in predictor.perils.items()
            for name, part in _parts(own, shift).items()
        }
    if isinstance(predictor, PurePremium):
        shift += float(np.log(predictor.loading))
        return {"frequency": (predictor.frequency, 0.0), "severity": (predictor.severity, shift)}
    if isinstance(predictor, Anchored):
        return {"today": (stand_in(predictor), 0.0), "changes": (predictor.changes, shift)}
    return {"": (predictor, shift)}


def _curved(model: SavedModel) -> bool:
    return model.recalibration is not None and model.recalibration.method != "scale"


def is_tables(model: SavedModel) -> bool:
    """Whether a rate book gives this model's own prices."""
    parts = _parts(model.predictor).values()
    return not _curved(model) and all(isinstance(part, Glm) for part, _ in parts)


def _as_glms(model: SavedModel, teach: Callable[[Predictor], Glm]) -> Tabulated:
    predictor, recalibration = model.predictor, float(model.recalibrated(np.zeros(1))[0])
    glms = {
        name: _shifted(part if isinstance(part, Glm) else teach(part), shift)
        for name, (part, shift) in _parts(predictor, recalibration).items()
    }
    names = list(predictor.perils) if isinstance(predictor, ByPeril) else []
    perils: dict[str, tuple[str, ...]] = {
        name: (f"{name}: frequency", f"{name}: severity") for name in names
    }
    anchored = predictor if isinstance(predictor, Anchored) else None
    return Tabulated(glms, not is_tables(model), perils, anchored)


def _taught_by_peril(model: SavedModel, train: Portfolio) -> Tabulated:
    """A tariff for each part of the price, on the rows that hold that cover."""
    table, glms = train.table, {}
    price = np.exp(model.recalibrated(model.predictor.link(table))) * table.get(COVER, 1)
    for peril, shares in model.shares_of_perils(table).items():
        held = np.asarray(table.get(of_peril(HELD, str(peril)), np.ones(len(table)))) > 0
        link = np.log((price * shares).to_numpy()[held])
        glms[f"{peril}: "] = _taught(model.predictor, link, rows_of(train, str(peril)))
    return Tabulated(glms, True, {key.removesuffix(": "): (key,) for key in glms})


def tabulate(
    model: SavedModel, train: Portfolio | None = None, *, combined: bool = False
) -> Tabulated:
    """GLMs stay as they are, and need no rows. Any other model, or part, teaches a tariff.

    With `combined`, a model by peril teaches one tariff, of which each peril has a fixed share.
    """

    def teach(teacher: Predictor, correct: Callable[[np.ndarray], np.ndarray] = np.asarray) -> Glm:
        if train is None:
            raise ValueError(f"{model.name} is not tables, and distilling it needs rows")
        return _taught(teacher, correct(teacher.link(train.table)), train)

    by_peril, whole = (
        perils_in(model.predictor),
        _curved(model) or isinstance(model.predictor, Blend),
    )
    if by_peril and whole and not combined and train is not None:
        return _taught_by_peril(model, train)
    if whole or (by_peril and combined):
        return Tabulated({"": teach(model.predictor, model.recalibrated)}, distilled=True)
    return _as_glms(model, teach)
