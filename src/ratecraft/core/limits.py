"""Sizes past which input is refused rather than left to exhaust the machine."""

from ratecraft.core.errors import RatecraftError

COLUMNS = 5_000
LEVELS = 1_000_000
TEXT_CHARACTERS = 100_000
UNPACKED_BYTES = 8 * 2**30
GRAPH_NODES = 1_000_000
GRAPH_EDGES = 20_000_000
WALK_STEPS = 2_000_000_000
GLM_COEFFICIENTS = 10_000
# A decoder gives every level a probability, so each batch is as wide as the category.
RECONSTRUCTED_LEVELS = 2_000


def require_within(size: int, limit: int, *, what: str, remedy: str) -> None:
    if size > limit:
        raise RatecraftError(f"{what}: {size:,} is past the limit of {limit:,}. {remedy}")
