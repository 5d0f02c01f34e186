"""The book's premiums added up: in all, by the limit that holds them, and by segment."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from ratecraft.evaluation.segments import Segments
from ratecraft.pricing.formula import Held, PremiumFormula
from ratecraft.pricing.policies import Policies


class Premiums:
    """Each policy's amounts, on the way from its expected loss to what it is charged."""

    def __init__(self, policies: Policies, formula: PremiumFormula, prediction: np.ndarray) -> None:
        self.policies, self.formula = policies, formula
        self.losses = prediction * formula.claim_cost
        self.indicated = formula.indicated(prediction, policies.exposure)
        wanted = formula.rounded(self.indicated * formula.factor)
        limits = formula.limits(policies.today, policies.exposure)
        self.charged, self.held = limits.apply(wanted), Held.of(wanted, limits)

    @cached_property
    def free_factor(self) -> float:
        """The factor that gives the same total with no caps, minimum or rounding."""
        if np.isnan(self.policies.today).all():
            return self.formula.factor
        return self.policies.total(self.charged) / self.policies.total(self.indicated)

    @property
    def unlimited(self) -> np.ndarray:
        return self.indicated * self.free_factor


def compute_totals(premiums: Premiums) -> pd.DataFrame:
    """One row. The off-balance is what the limits add to the premiums that they do not hold."""
    policies, formula, total = premiums.policies, premiums.formula, premiums.policies.total
    today, losses = total(policies.today), total(premiums.losses)
    indicated, charged = total(premiums.indicated), total(premiums.charged)
    totals = {
        "rows": int(policies.counted.sum()),
        "new_rows": int((~policies.counted).sum()),
        "unpriced_rows": policies.unpriced,
        "rows_past_cap": int(premiums.held.past_cap.sum()),
        "per_exposure": policies.per_exposure,
        "losses": losses,
        "claims_expense": losses * formula.claims_expense,
        "fixed_expense": total(policies.exposure) * formula.fixed_expense,
        "variable_expense": indicated * formula.variable_expense,
        "profit": indicated * formula.profit,
        "indicated": indicated,
        "today": today,
        "charged": charged,
        "indicated_change": indicated / today - 1,
        "change": charged / today - 1,
        "factor": formula.factor,
        "off_balance": formula.factor / premiums.free_factor - 1,
        "loss_ratio_before": losses / today,
        "loss_ratio_after": losses / charged,
    }
    return pd.DataFrame([totals])


def compute_limits(premiums: Premiums) -> pd.DataFrame:
    """The policies by what decides their premium. `transfer` is what the limits make them pay."""
    policies, held, total = premiums.policies, premiums.held, premiums.policies.total
    groups = {"up": held.up, "down": held.down, "minimum": held.minimum}
    groups["free"] = ~(held.up | held.down | held.minimum)
    amounts = {"today": policies.today, "unlimited": premiums.unlimited}
    amounts["charged"] = premiums.charged
    table = pd.DataFrame(
        {"group": name, "rows": int((rows & policies.counted).sum())}
        | {"share": total(rows * policies.exposure) / total(policies.exposure)}
        | {key: total(rows * values) for key, values in amounts.items()}
        for name, rows in groups.items()
    )
    table["transfer"] = table["charged"] - table["unlimited"]
    table["change"] = table["charged"] / table["today"] - 1
    return table[table["rows"] > 0].reset_index(drop=True)


def compute_overall(premiums: Premiums, large_loss: float | None) -> dict[str, pd.DataFrame]:
    """`large_loss` is a cap on each claim whose excess the prices leave out."""
    totals = compute_totals(premiums).assign(large_loss=large_loss)
    return {"totals": totals, "limits": compute_limits(premiums)}


def compute_segments(premiums: Premiums, segments: Mapping[str, Segments]) -> pd.DataFrame:
    """For segments of the counted rows: expected loss ratios, and what the limits do to them."""
    policies, held = premiums.policies, premiums.held
    amounts = {
        "exposure": policies.exposure,
        "today": policies.today,
        "losses": premiums.losses,
        "unlimited": premiums.unlimited,
        "charged": premiums.charged,
        "held_up": held.up * policies.exposure,
        "held_down": (held.down | held.minimum) * policies.exposure,
    }
    weighted = pd.DataFrame(amounts).mul(policies.weight, axis=0)[policies.counted]
    tables = [
        weighted.groupby(cut.codes).sum(min_count=1).assign(feature=name, segment=cut.labels)
        for name, cut in segments.items()
    ]
    if not tables:
        return pd.DataFrame()
    table = pd.concat(tables, ignore_index=True)
    return table.assign(
        held_up=table["held_up"] / table["exposure"],
        held_down=table["held_down"] / table["exposure"],
        transfer=table["charged"] / table["unlimited"] - 1,
        loss_ratio_before=table["losses"] / table["today"],
        loss_ratio_after=table["losses"] / table["charged"],
    )
