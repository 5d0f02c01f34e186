"""The controls of a fitted model."""

from ratecraft.models.averaging.predictor import Averaged
from ratecraft.models.glm.terms import Glm, Term
from ratecraft.models.perils.predictor import ByPeril
from ratecraft.models.premium import PurePremium


def controls_at_base(model: object) -> list[Term]:
    """Those whose base sets the level of the prices, in a GLM or in the parts of a pure premium."""
    if isinstance(model, ByPeril):
        terms = (term for own in model.perils.values() for term in controls_at_base(own))
        return list(terms)
    if isinstance(model, PurePremium):
        return controls_at_base(model.frequency) + controls_at_base(model.severity)
    if isinstance(model, Averaged):
        return controls_at_base(model.model)
    return model.at_base if isinstance(model, Glm) else []
