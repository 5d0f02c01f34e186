"""The text scores within any model."""

from ratecraft.features.text_scores import TextScore
from ratecraft.models.anchored import Anchored
from ratecraft.models.averaging.predictor import Averaged
from ratecraft.models.blend import Blend
from ratecraft.models.boosting.trees import Gbm
from ratecraft.models.glm.terms import Glm
from ratecraft.models.perils.predictor import ByPeril
from ratecraft.models.premium import PurePremium


def scores_in(model: object) -> dict[str, TextScore]:
    """Those that `predict` gives, by their columns.

    A blend gives one for each text, to distil it by: that of its heaviest member with just one.
    """
    parts: list[object] = []
    match model:
        case Glm() | Gbm():
            return {score.column: score for score in model.texts}
        case Anchored():
            parts = [model.changes]
        case Averaged():
            parts = [model.model]
        case PurePremium():
            parts = [model.frequency, model.severity]
        case ByPeril():
            parts = list(model.perils.values())
        case Blend():
            rising = sorted(model.members, key=model.weights.__getitem__)
            members = (model.members[name] for name in rising)
            parts = [own for own in members if not isinstance(own, PurePremium | ByPeril)]
    return {column: score for part in parts for column, score in scores_in(part).items()}


def name_scores(model: object, part: str) -> None:
    """Each part of a price scores a text in its own way, and so under its own name."""
    for score in scores_in(model).values():
        score.column += f"_{part}"
