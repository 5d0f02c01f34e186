"""Where the large losses lie, what rests on them, and whether their spread is fair."""

import numpy as np
import pandas as pd
from scipy import special

from ratecraft.cleaning.losses.perils import Losses
from ratecraft.cleaning.losses.spreading import excess_of, placed
from ratecraft.evaluation.segments import Segments, segment_features
from ratecraft.portfolio.table import SPLIT, Portfolio

_LARGEST, _CAPS, _LAYERS = 10, 40, (1, 4)
# A class is reported where chance is this small, after all the tests, and its price this far off.
_LEVEL, _MATTERS = 0.02, 0.05
# A class rests on its largest claims if so few of them, each so many mean claims, are this share.
_FEW, _LARGE, _RESTS = 3, 4, 0.25


def _claims(sizes: pd.DataFrame, rows: Portfolio, losses: Losses) -> pd.DataFrame:
    """With each entry's weighted `excess` and `capped` amount."""
    claims = placed(sizes, rows)
    excess = excess_of(claims, losses)
    capped = claims["amount"] - excess
    return claims.assign(excess=claims["weight"] * excess, capped=claims["weight"] * capped)


def compute_perils(claims: pd.DataFrame, losses: Losses) -> pd.DataFrame:
    records = []
    for peril in losses.perils:
        own = claims[claims["peril"] == peril.name]
        records.append(
            {"peril": peril.name, "held": peril.held or "", "threshold": peril.threshold or np.nan}
            | peril.model_dump(include={"take_up", "loading"})
            | {"claims": own["claims"].sum(), "large": own["claims"][own["excess"] > 0].sum()}
            | {"amount": (own["capped"] + own["excess"]).sum(), "excess": own["excess"].sum()}
        )
    return pd.DataFrame(records)


def compute_caps(claims: pd.DataFrame) -> pd.DataFrame:
    """For caps along the upper half of each peril's sizes, the share of its amount above."""
    records = []
    for peril, own in claims.groupby("peril"):
        sizes, amounts = own["size"].to_numpy(), (own["capped"] + own["excess"]).to_numpy()
        for cap in np.geomspace(np.median(sizes), sizes.max(), _CAPS):
            records.append((peril, cap, amounts @ np.maximum(1 - cap / sizes, 0) / amounts.sum()))
    return pd.DataFrame(records, columns=["peril", "cap", "share"])


def compute_largest(claims: pd.DataFrame, rows: Portfolio) -> pd.DataFrame:
    """By row and not by id, since the report is passed around and ids are confidential."""
    top = claims.assign(size=claims["whole"]).nlargest(_LARGEST, "size").reset_index(drop=True)
    own = rows.table.iloc[top["position"]].reset_index(drop=True)
    return top[["row", "peril", "size"]].assign(
        split=own[SPLIT].astype("str"),
        share=(top["capped"] + top["excess"]) / (rows.weight @ rows.actual),
    )


def _tests_of_a_layer(
    claims: pd.DataFrame, segments: dict[str, Segments], layer: float
) -> list[pd.DataFrame]:
    """Of the claims above so many times their threshold."""
    times = (1 + claims["excess"] / claims["capped"]).to_numpy() / layer
    large = times > 1
    marks = large * (1 + np.log(times))
    counts = claims["repeats"].to_numpy() * large
    scale = counts @ marks**2 / max(counts @ marks, 1e-300)
    own = {"large": counts, "marks": counts * marks, "excess": claims["excess"].to_numpy()}
    by_peril = pd.DataFrame(own).assign(capped=claims["capped"].to_numpy())
    totals = by_peril.groupby(claims["peril"].to_numpy()).transform("sum")
    due = totals.mul(by_peril["capped"] / totals["capped"], axis=0).add_suffix("_due")
    both, tables = by_peril.join(due), []
    for name, cut in segments.items() if large.any() else []:
        sums = both.groupby(cut.codes[claims["position"]]).sum()
        charged, short = sums["capped"] + sums["excess_due"], sums["excess"] - sums["excess_due"]
        chance = special.gammainc(sums["marks"] / scale, sums["marks_due"] / scale)
        made = {"feature": name, "segment": np.array(cut.labels)[sums.index], "p_value": chance}
        made |= {"large": sums["large"], "expected": sums["large_due"], "short": short / charged}
        tables.append(pd.DataFrame(made).assign(others=short / (charged.sum() - charged)))
    return tables


def compute_fairness(claims: pd.DataFrame, segments: dict[str, Segments]) -> pd.DataFrame:
    """The classes that have more of the large claims than chance would give them.

    The spread takes a peril's large claims to fall as its capped losses do. A claim counts for 1
    plus the logarithm of its size over the threshold, so that a huge one cannot decide alone. The
    sum over a class is tested as a scaled Poisson count, with Bonferroni's correction. A second
    test takes the far larger claims alone, which the many just above a low threshold would hide.
    """
    tables = [table for layer in _LAYERS for table in _tests_of_a_layer(claims, segments, layer)]
    if not tables:
        return pd.DataFrame(columns=["feature", "segment", "large", "expected", "short", "others"])
    table = pd.concat(tables, ignore_index=True)
    clear = (table["p_value"] * len(table) < _LEVEL) & (table["short"] > _MATTERS)
    table = table[clear & (table["large"] > 1)].sort_values("p_value")
    return table.drop_duplicates(["feature", "segment"], ignore_index=True)


def compute_resting(rows: Portfolio, segments: dict[str, Segments]) -> pd.DataFrame:
    """The classes whose experience a few large rows make, even as the models see it.

    `actual`, `capped` and `without` those rows are each a class's rate over the portfolio's.
    """
    amounts, expected = rows.weight * rows.target, rows.weight * rows.mean(0.0)
    excessive = rows.target / np.maximum(rows.mean(rows.balancing_shift()), 1e-300) > _LARGE
    each = amounts / rows.draws.repeats
    large = np.flatnonzero(excessive & (each > _LARGE * each[each > 0].mean()))
    large, tables = large[np.argsort(-each[large], kind="stable")], []
    for name, cut in segments.items():
        codes = pd.Series(cut.codes[large])
        few = large[codes.groupby(codes).cumcount().to_numpy() < _FEW]
        size = len(cut.labels)
        volume, due, capped, actual = (
            np.bincount(cut.codes, values, size)
            for values in (rows.volume, expected, amounts, rows.weight * rows.actual)
        )
        top, due = np.bincount(cut.codes[few], each[few], size), np.maximum(due, 1e-300) / due.sum()
        made = {"feature": name, "segment": cut.labels, "exposure": volume / volume.sum()}
        made |= {"claims": np.bincount(cut.codes[few], minlength=size)}
        made |= {"actual": actual / actual.sum() / due, "capped": capped / capped.sum() / due}
        made |= {"without": (capped - top) / capped.sum() / due}
        tables.append(pd.DataFrame(made)[top > _RESTS * capped])
    if not tables:
        return pd.DataFrame()
    return pd.concat(tables).sort_values("exposure", ascending=False, ignore_index=True)


def loss_tables(
    portfolio: Portfolio, sizes: pd.DataFrame, losses: Losses | None
) -> dict[str, pd.DataFrame]:
    """Test rows appear only among the largest claims."""
    learning = portfolio.part("train", "validation")
    segments = segment_features(learning)
    tables = {"resting": compute_resting(learning, segments)}
    if losses is None:
        return tables
    claims = _claims(sizes, learning, losses)
    training = (learning.table[SPLIT] == "train").to_numpy()[claims["position"]]
    return tables | {
        "perils": compute_perils(claims[training], losses),
        "thresholds": compute_caps(claims[training]),
        "largest": compute_largest(_claims(sizes, portfolio, losses), portfolio),
        "unfair": compute_fairness(claims, segments),
    }


def unfairness_in_words(unfair: pd.DataFrame) -> str:
    worst = unfair.iloc[0]
    return (
        f"Spreading the large losses is unfair to the other policies: {worst['feature']} = "
        f"{worst['segment']} has {worst['large']:,.0f} large claims where {worst['expected']:,.1f} "
        f"would be its share. It costs {worst['short']:.0%} more than it is charged, and the "
        f"others pay {worst['others']:.0%} for that. Raise data.large_losses, or price those "
        "claims as a peril of their own."
    )
