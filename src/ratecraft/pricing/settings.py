"""The `pricing` section of params.yaml."""

from typing import Literal, Self

from pydantic import Field, model_validator

from ratecraft.cleaning.settings import RowFilter
from ratecraft.core.settings import Settings
from ratecraft.portfolio.settings import DataSettings

_NOT_FOR = {
    "bernoulli": (
        "a probability is no expected loss, so premiums do not apply to the Bernoulli family. For "
        "loans, `scorecard` turns the odds into points, and data.current compares them with "
        "today's. For insurance, model the amounts with data.family: tweedie"
    ),
    "gamma": (
        "the gamma family gives the size of a claim, and not how often one happens. Keep the "
        "policies without a claim, and use data.family: tweedie"
    ),
    "gaussian": (
        "a Gaussian prediction can be negative, so it is no expected loss. For losses, use "
        "data.family: tweedie"
    ),
}
_LOADINGS = ("fixed_expense", "claims_expense", "variable_expense", "profit")


class CapSettings(Settings):
    up: float | None = Field(None, ge=0)
    """The largest rise, as a share of today's price: 0.2 is 20%."""
    down: float | None = Field(None, ge=0, le=1)
    """The largest fall, as a share of today's price: 0.1 is 10%."""


class PricingSettings(Settings):
    model: str | None = None
    """The model that `predict`, `export` and the report use. Unset: the default price."""
    claim_cost: float | None = Field(None, gt=0)
    """Where the target counts claims, the mean cost of one."""
    fixed_expense: float = Field(0.0, ge=0)
    """Fixed expenses, as an amount for each unit of exposure."""
    claims_expense: float = Field(0.0, ge=0)
    """Claims handling, as a share of the losses."""
    variable_expense: float = Field(0.0, ge=0, lt=1)
    """Commission and other variable expenses, as a share of the premium."""
    profit: float = Field(0.0, gt=-1, lt=1)
    """The profit margin, as a share of the premium."""
    minimum: float = Field(0.0, ge=0)
    """The minimum premium. It applies even if that breaks `caps.up`."""
    minimum_per: Literal["row", "exposure"] = "row"
    """Whether the minimum is for the row, or for one unit of exposure."""
    rounding: float | None = Field(None, ge=1e-6)
    """Premiums are multiples of this, such as 0.01 or 5."""
    change: float | None = Field(None, gt=-1)
    """The change in total premium against data.current: 0.03 is 3% more. Unset: the indicated
    change.
    """
    caps: CapSettings = CapSettings()
    """Limits on each policy's change against data.current."""
    filters: list[RowFilter] = []
    """The rows whose total counts, such as the latest year's. Unset: every row of the file."""

    @model_validator(mode="after")
    def _leaves_room_for_losses(self) -> Self:
        if self.variable_expense + self.profit >= 1:
            raise ValueError(
                "`variable_expense` and `profit` take the whole premium. They are shares, such as "
                "0.15, and must add up to less than 1."
            )
        return self

    def knows_losses(self, data: DataSettings) -> bool:
        """Whether predictions can be put in money. If not, they only share out a given total."""
        return data.family != "poisson" or self.claim_cost is not None

    def require_usable_with(self, data: DataSettings) -> None:
        """For the validation of params.yaml as a whole."""
        if data.family in _NOT_FOR:
            raise ValueError(f"pricing: {_NOT_FOR[data.family]}. Or remove `pricing`.")
        given = {"change": self.change, "caps.up": self.caps.up, "caps.down": self.caps.down}
        for key, value in given.items():
            if value is not None and data.current is None:
                raise ValueError(
                    f"pricing.{key} is measured against today's price. Name its column in "
                    f"data.current, or remove `{key}`."
                )
        if self.claim_cost is not None and data.family != "poisson":
            raise ValueError(
                "pricing.claim_cost is for a target that counts claims, and this one is an amount "
                "already. Remove it."
            )
        loaded = any(getattr(self, key) for key in _LOADINGS)
        if not self.knows_losses(data) and (loaded or self.change is None):
            raise ValueError(
                f"pricing: '{data.target}' counts claims, and a premium needs their cost. Give the "
                "mean cost of a claim in pricing.claim_cost (1, if the target is an amount). Or "
                "give `change` and no expenses or profit, to share out today's total by frequency."
            )
