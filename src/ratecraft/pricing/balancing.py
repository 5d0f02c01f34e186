"""The off-balance: one factor that brings the book's premiums to the total that is asked for."""

from collections.abc import Callable

import numpy as np

from ratecraft.core.errors import RatecraftError
from ratecraft.portfolio.settings import DataSettings
from ratecraft.pricing.formula import PremiumFormula
from ratecraft.pricing.policies import Policies
from ratecraft.pricing.settings import PricingSettings

# Shares of the total: how far it may be missed, and how near is not worth another step.
TOLERANCE, _NEAR = 5e-4, 1e-5
# The factor is kept short, so that it can be typed, and puts no premium on the very edge
# between two round amounts, where the last bit of a prediction would decide.
_DIGITS = 7
_DOUBLINGS = 40


class OutOfReach(RatecraftError):
    """No factor gives the total."""


def _percent(share: float) -> str:
    return f"{share:+.2%}"


def _bracket(total: Callable[[float], float], target: float, start: float) -> tuple[float, float]:
    """Neighbouring factors, on the way from `start`, between which the total meets the target."""
    side = 1 if total(start) < target else -1
    near = far = start
    for _ in range(_DOUBLINGS):
        near, far = far, float(f"{far * 2.0**side:.{_DIGITS}g}")
        if side * (total(far) - target) >= 0:
            break
    while min(near, far) < (middle := float(f"{(near + far) / 2:.{_DIGITS}g}")) < max(near, far):
        near, far = (near, middle) if side * (total(middle) - target) >= 0 else (middle, far)
    return near, far


def solve_factor(
    formula: PremiumFormula, indicated: np.ndarray, policies: Policies, change: float | None
) -> float:
    """The factor at which the rows with a price today pay `change` more in all.

    Without `change` they pay the total of their `indicated` premiums. The total rises with the
    factor, in steps and with flat stretches, so it is found by bisection. Of several factors with
    the same total, this takes the nearest to the one that would do without limits.
    """
    before, needed = policies.total(policies.today), policies.total(indicated)
    target = needed if change is None else before * (1 + change)
    limits = formula.limits(policies.today, policies.exposure)

    def total(factor: float) -> float:
        return policies.total(limits.apply(formula.rounded(indicated * factor)))

    start = target / needed
    if abs(total(start) - target) <= _NEAR * target:
        return start
    asked = f"pricing.change is {_percent(target / before - 1)}"
    if change is None:
        asked = f"The indicated change is {_percent(target / before - 1)}"
    least = total(0)
    most = policies.total(limits.apply(np.where(indicated > 0, np.inf, 0)))
    if not least <= target * (1 + TOLERANCE) or not most >= target * (1 - TOLERANCE):
        low, high = _percent(least / before - 1), _percent(most / before - 1)
        reach = f"from {low} to {high}" if np.isfinite(most) else f"of {low} or more"
        raise OutOfReach(
            f"{asked}, but the caps and the minimum only allow a change {reach}. Set "
            "pricing.change within that range, or loosen pricing.caps or pricing.minimum."
        )
    factors = _bracket(total, float(np.clip(target, least, most)), start)
    factor = min(factors, key=lambda factor: abs(total(factor) - target))
    if abs(total(factor) - target) > TOLERANCE * target:
        low, high = (_percent(total(factor) / before - 1) for factor in sorted(factors))
        raise OutOfReach(
            f"{asked}, but so many premiums round alike that the total jumps from {low} to {high}. "
            "Set pricing.change to one of those, or make pricing.rounding finer."
        )
    return factor


def plain_formula(settings: PricingSettings) -> PremiumFormula:
    """With a factor of 1, and without today's price."""
    return PremiumFormula(
        claim_cost=settings.claim_cost or 1.0,
        claims_expense=settings.claims_expense,
        fixed_expense=settings.fixed_expense,
        variable_expense=settings.variable_expense,
        profit=settings.profit,
        cap_up=settings.caps.up,
        cap_down=settings.caps.down,
        minimum=settings.minimum,
        minimum_per_exposure=settings.minimum_per == "exposure",
        rounding=settings.rounding,
    )


def solve_formula(
    settings: PricingSettings, data: DataSettings, policies: Policies, prediction: np.ndarray
) -> PremiumFormula:
    """The formula for a model that makes these predictions for a book with today's prices."""
    formula = plain_formula(settings)
    formula.current, formula.current_per_exposure = data.current, policies.per_exposure
    indicated = formula.indicated(prediction, policies.exposure)
    formula.factor = solve_factor(formula, indicated, policies, settings.change)
    return formula
