"""Development and trend in words: what was done, and what about it is in doubt."""

import numpy as np

from ratecraft.core.families import Family
from ratecraft.extracts.movements import PAID, REPORTED, VALUED
from ratecraft.future.fitting import of_amounts
from ratecraft.future.maturity import latest_share
from ratecraft.future.months import day_before
from ratecraft.future.projection import Development, Future, Trend
from ratecraft.future.spans import Spans
from ratecraft.future.triangle import yearly_growth

_SOURCES = {
    VALUED: "the chain ladder on the valuations",
    PAID: "the chain ladder on the dates of payment",
    REPORTED: "the chain ladder on the dates of report",
    None: "your own factors",
}
# An effect on the level of all prices that deserves a warning, and a tail that does.
_MATERIAL, _TAIL = 0.05, 0.02
_STEEP = 0.2


def described(future: Future) -> str:
    sentences = []
    if development := future.development:
        sentences.append(
            f"Claims as at {day_before(development.as_at)} are taken to ultimate by "
            f"{_SOURCES[development.source]}."
        )
    if trend := future.trend:
        margin = 1.96 * trend.error * (1 + trend.annual)
        how = f"estimated, give or take {margin:.1%}" if trend.error else "as given"
        sentences.append(
            f"Prices are for losses around {trend.settings.to}, at a trend of {trend.annual:+.1%} "
            f"a year ({how})."
        )
    return " ".join(sentences)


def _of_the_triangle(development: Development, spans: Spans, family: Family) -> list[str]:
    pattern, found = development.target, []
    if development.source == REPORTED and of_amounts(family):
        found.append(
            "Dates of report show late claims, but not reserves that are too low. If reserves "
            "usually grow, bring earlier valuations, or give factors of your own."
        )
    growth = yearly_growth(np.array(pattern.factors), pattern.months)
    last = growth[-1] if len(growth) else np.log(pattern.factors[-1])
    if development.settings.tail == "auto" and pattern.tail > 1 + _TAIL:
        found.append(
            f"The oldest claims are still growing, so a tail of {pattern.tail:.3f} is assumed. If "
            "you know better, set data.development.tail."
        )
    elif development.settings.tail == "auto" and pattern.tail == 1 and abs(last) > 2 * _TAIL:
        found.append(
            f"The oldest claims still moved by {np.expm1(last):+.0%} at the end of the triangle, "
            "and are taken as final from then on. If they are not, set data.development.tail."
        )
    if (error := development.error(spans)) > _MATERIAL:
        one = development.error(spans, of_one_claim=True)
        cause = f"One claim alone moves it by about {one:.0%}" if one > error / 2 else "It is thin"
        found.append(
            f"The triangle leaves the level of prices uncertain by {1.96 * error:.0%}. {cause}. "
            "Consider factors of your own, from a larger book."
        )
    return found


def _of_development(future: Future, spans: Spans, family: Family, calendar: bool) -> list[str]:
    if (development := future.development) is None:
        return []
    found = _of_the_triangle(development, spans, family) if development.source else []
    share = latest_share(development, spans)[0]
    if calendar and future.trend is None and share < 0.8:
        found.append(
            f"Prices are at the level of the latest year, which has shown only {share:.0%} of its "
            "ultimate. So that level rests on its factor. With data.trend, all years set it."
        )
    return found


def _of_the_trend(trend: Trend) -> list[str]:
    years, to = float(trend.years_before(trend.centre)), trend.settings.to
    if not 0 <= years <= 10:
        side = "before" if years < 0 else "after"
        return [
            f"{to} lies {abs(years):.1f} years {side} the mean date of the experience. Check that "
            "data.trend.to is the mean date of the losses that the prices are for."
        ]
    if trend.error and abs(trend.annual) > _STEEP:
        return [
            f"The estimated trend is {trend.annual:+.0%} a year, which is seldom inflation alone. "
            "Check that each year's claims are complete, or give a figure in data.trend.annual."
        ]
    if trend.error * years > _MATERIAL:
        return [
            f"The estimated trend leaves the level of prices uncertain by "
            f"{1.96 * trend.error * years:.0%}. Consider a figure of your own in "
            "data.trend.annual, such as an index of claim costs."
        ]
    return []


def doubts(future: Future, spans: Spans, family: Family, *, calendar: bool) -> dict[str, list[str]]:
    """Warnings by the key that they concern. `spans` are those of the rows that were fitted."""
    return {
        "data.development": _of_development(future, spans.dated, family, calendar),
        "data.trend": _of_the_trend(future.trend) if future.trend else [],
    }
