"""The arithmetic of a premium, as it is stored with a model."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from typing import TypeVar

import numpy as np

from ratecraft.core.piecewise.values import apart, each, kept
from ratecraft.core.storage import Stored

# In steps of the rounding. Without it, 100 x 1.15 would round down to 114.99.
SLACK = 1e-7
_NO_CAPS = "no price today, so the premium is not capped"
_UP, _DOWN = "premium held to the cap on rises", "premium held to the cap on falls"
_RAISED = "premium raised to the minimum"
_PAST_CAP = "premium raised to the minimum, past the cap on rises"
Amount = TypeVar("Amount", float, np.ndarray)


@cache
def _decimals(step: float) -> int:
    return max(-int(Decimal(repr(step)).as_tuple().exponent), 0)


def price_of_the_row(cells: np.ndarray, exposure: np.ndarray, *, per_exposure: bool) -> np.ndarray:
    price = cells * exposure if per_exposure else cells
    return np.where(price > 0, price, np.nan)


@dataclass(frozen=True)
class Limits:
    """What each row may pay, after rounding. Where there is no cap it is infinite."""

    lowest: np.ndarray
    highest: np.ndarray
    minimum: np.ndarray

    def apply(self, wanted: np.ndarray) -> np.ndarray:
        return np.maximum(np.minimum(np.maximum(wanted, self.lowest), self.highest), self.minimum)


class PremiumFormula(Stored):
    """premium = indicated x factor, rounded, held within the caps, and raised to the minimum.

    The caps are rounded inwards and the minimum upwards, so that rounding breaks neither. Where
    no round amount lies between a row's caps, the row keeps today's price. The minimum comes
    last, so it wins over the cap on rises.
    """

    claim_cost: float = 1.0
    """What turns a prediction into money, where it is a number of claims."""
    claims_expense: float = 0.0
    fixed_expense: float = 0.0
    variable_expense: float = 0.0
    profit: float = 0.0
    factor: float = 1.0
    """Solved so that the book's total is the one asked for."""
    current: str | None = None
    """The raw column of today's price, which only the caps read."""
    current_per_exposure: bool = False
    cap_up: float | None = None
    cap_down: float | None = None
    minimum: float = 0.0
    minimum_per_exposure: bool = False
    rounding: float | None = None

    @property
    def has_caps(self) -> bool:
        return self.cap_up is not None or self.cap_down is not None

    def indicated(self, prediction: Amount, exposure: Amount) -> Amount:
        """The premium that pays for losses, expenses and profit."""
        losses = prediction * self.claim_cost * (1 + self.claims_expense)
        return (losses + self.fixed_expense * exposure) / (1 - self.variable_expense - self.profit)

    def today(self, cells: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        """Today's price for each row, from the numbers in `current`. NaN unless above zero."""
        return price_of_the_row(cells, exposure, per_exposure=self.current_per_exposure)

    def _in_steps(self, amounts: np.ndarray, whole: np.ufunc, nudge: float) -> np.ndarray:
        if self.rounding is None:
            return amounts
        decimals = _decimals(self.rounding)
        return np.round(whole(amounts / self.rounding + nudge) * self.rounding, decimals)

    def rounded(self, amounts: np.ndarray) -> np.ndarray:
        """To the nearest step, and halves upwards, whatever the last bit of the amount."""
        return self._in_steps(amounts, np.floor, 0.5 + SLACK)

    def limits(self, today: np.ndarray, exposure: np.ndarray) -> Limits:
        return Limits(*apart(kept(each(self._limits, today, exposure)), 3))

    def _limits(self, today: np.ndarray, exposure: np.ndarray) -> tuple[np.ndarray, ...]:
        lowest, highest = np.full(len(today), -np.inf), np.full(len(today), np.inf)
        known = ~np.isnan(today)
        if self.cap_down is not None:
            lowest[known] = self._in_steps(today[known] * (1 - self.cap_down), np.ceil, -SLACK)
        if self.cap_up is not None:
            highest[known] = self._in_steps(today[known] * (1 + self.cap_up), np.floor, SLACK)
        crossed = lowest > highest
        lowest[crossed] = highest[crossed] = today[crossed]
        least = self.minimum * (exposure if self.minimum_per_exposure else np.ones(len(today)))
        return lowest, highest, self._in_steps(least, np.ceil, -SLACK)

    def charge(
        self, prediction: np.ndarray, exposure: np.ndarray, today: np.ndarray
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Each row's premium, and the rows of each remark on it."""
        wanted = self.rounded(self.indicated(prediction, exposure) * self.factor)
        limits = self.limits(today, exposure)
        premium = limits.apply(wanted)
        held = Held.of(wanted, limits)
        return premium, {
            _NO_CAPS: np.isnan(today) & self.has_caps,
            _UP: held.up,
            _DOWN: held.down,
            _RAISED: held.minimum & ~held.past_cap,
            _PAST_CAP: held.past_cap,
        }

    def _in_steps_one(self, amount: float, whole: Callable[[float], int], nudge: float) -> float:
        if (step := self.rounding) is None:
            return amount
        return round(whole(amount / step + nudge) * step, _decimals(step))

    def charge_one(
        self, prediction: float, exposure: float, cell: float | None
    ) -> tuple[float, list[str]]:
        """`charge` for a quote, without NumPy's overhead. `cell` is the number in `current`."""
        amount = self.indicated(prediction, exposure) * self.factor
        wanted = self._in_steps_one(amount, math.floor, 0.5 + SLACK)
        today = (cell or 0) * (exposure if self.current_per_exposure else 1)
        lowest, highest, remarks = -math.inf, math.inf, [_NO_CAPS] * (today <= 0 and self.has_caps)
        if today > 0 and self.cap_down is not None:
            lowest = self._in_steps_one(today * (1 - self.cap_down), math.ceil, -SLACK)
        if today > 0 and self.cap_up is not None:
            highest = self._in_steps_one(today * (1 + self.cap_up), math.floor, SLACK)
        if lowest > highest:
            lowest = highest = today
        least = self.minimum * (exposure if self.minimum_per_exposure else 1)
        least = self._in_steps_one(least, math.ceil, -SLACK)
        capped = min(max(wanted, lowest), highest)
        if capped < least:
            return float(least), [*remarks, _PAST_CAP if least > highest else _RAISED]
        return float(capped), remarks + [_UP] * (wanted > highest) + [_DOWN] * (wanted < lowest)


@dataclass(frozen=True)
class Held:
    """The rows whose premium a limit decides. The first three have no row in common."""

    up: np.ndarray
    down: np.ndarray
    minimum: np.ndarray
    past_cap: np.ndarray
    """Those at the minimum for which it lies above the cap on rises."""

    @classmethod
    def of(cls, wanted: np.ndarray, limits: Limits) -> "Held":
        raised = np.clip(wanted, limits.lowest, limits.highest) < limits.minimum
        return cls(
            up=(wanted > limits.highest) & ~raised,
            down=(wanted < limits.lowest) & ~raised,
            minimum=raised,
            past_cap=limits.minimum > limits.highest,
        )
