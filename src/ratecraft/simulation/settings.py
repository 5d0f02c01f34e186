"""The `simulations` section of params.yaml."""

from pydantic import Field

from ratecraft.core.settings import Settings


class SimulationSettings(Settings):
    rows: int = Field(100_000, ge=100)
    """Number of policies."""
    towns: int = Field(300, ge=2)
    """Number of towns."""
    seed: int = Field(1, ge=0)
    """Seed of the portfolio, apart from the seed of the fits."""
