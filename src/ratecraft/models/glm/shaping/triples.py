"""Three-way tables: which factors can have one."""

import math
from collections.abc import Mapping

from ratecraft.core import limits
from ratecraft.core.errors import RatecraftError
from ratecraft.models.glm.design import Draft, Side

_MOST_CELLS = 4000


def check_triple(sides: Mapping[Draft, Side]) -> None:
    names = ", ".join(draft.name for draft in sides)
    for control in (draft.name for draft in sides if draft.steering.rule.control):
        raise RatecraftError(
            f"interactions: '{control}' is a control, which cannot be in the three-way table "
            f"[{names}]. Name its pairs instead."
        )
    limits.require_within(
        math.prod(len(side.axis) for side in sides.values()),
        _MOST_CELLS,
        what=f"Cells of the three-way table [{names}]",
        remedy="Give one of these factors `groups`, `zones` or `max_bands`.",
    )
