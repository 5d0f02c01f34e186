"""The sections `report` and `document` of params.yaml."""

from pydantic import Field

from ratecraft.core.settings import Settings


class ReportSettings(Settings):
    max_features: int = Field(12, ge=1)
    """Features charted one by one in each section; the most telling come first."""
    significance: float = Field(0.05, gt=0, lt=0.5)
    """The verdict reports a test as failed if its p-value is below this."""
    cut_off: float | None = None
    """For the adverse impact ratio: the lowest score that passes for a Bernoulli target, or else
    the highest price for a unit of exposure. Unset: the one that passes 80% of the rows.
    """
    reference: dict[str, str] = {}
    """For a protected column, the group that the others are set against. Unset: the largest."""


class DocumentSettings(Settings):
    purpose: str | None = None
    """What the model is for, and where it is used. An empty line starts a new paragraph."""
    owner: str | None = None
    """Who answers for the model."""
    limits: str | None = None
    """What the model must not be used for, and the weaknesses that you know of."""
    columns: dict[str, str] = {}
    """What each column holds, by its name."""
