"""One book, written in each of the ways that insurers' systems write it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from books import annual_policies, claims_until, days
from ratecraft.cleaning.dealing import deal_rows
from ratecraft.cleaning.settings import CleanSettings
from ratecraft.extracts.claims import join_claims
from ratecraft.portfolio.settings import DataSettings, SplitSettings
from ratecraft.portfolio.table import CLAIMS, EXPOSURE, TARGET
from ratecraft.reading.formats import from_frame

RATE, CAP = 0.6, 2000
OPENS, CLOSES = pd.Timestamp("2022-04-01"), pd.Timestamp("2024-03-01")


def with_changes(random, book):
    """Up to three further rows for a policy, each to the same expiry."""
    rows = [book]
    for _ in range(3):
        own = rows[-1].sample(frac=0.5, random_state=random)
        rows.append(own.assign(start=own["start"] + days(random.integers(1, 100, len(own)))))
    return pd.concat(rows, ignore_index=True)


def as_payments(random, claims):
    """Two payments, which a recovery brings down to the claim's cost."""
    back, share = random.uniform(1, 3000, len(claims)).round(2), random.random(len(claims))
    first = (share * claims["paid"]).round(2)
    parts = (first, claims["paid"] - first + back, -back)
    return pd.concat([claims.assign(paid=part) for part in parts])


def as_views(random, claims):
    """Reserves go up and down until the last view, and small claims close early."""
    views = [claims.assign(valued=pd.Timestamp("2026-12-31"))]
    for year in (2024, 2025):
        own = claims[claims["paid"] > 400 * (year - 2024)]
        guess = (own["paid"] * random.uniform(0, 2, len(own))).round(2)
        views.append(own.assign(paid=guess, valued=pd.Timestamp(year, 12, 31)))
    return pd.concat(views)


@settings(max_examples=30, deadline=None)
@given(
    seed=st.integers(0, 10**6),
    listing=st.sampled_from(["claims", "payments", "views", "views without a number"]),
    cancellations=st.sampled_from(["in the end", "empty", "expiry", "2099-12-31", "1900-01-01"]),
    changes=st.sampled_from([None, "auto", "changes"]),
    window=st.booleans(),
    unpaid=st.booleans(),
    last_day=st.booleans(),
)
def test_every_form_gives_the_same_exposure_and_losses(
    seed, listing, cancellations, changes, window, unpaid, last_day
):
    random = np.random.default_rng(seed)
    book = annual_policies(random, 600)
    book["stop"] = book["start"] + days(random.integers(-20, 700, len(book)))
    book["stop"] = book["stop"].clip(upper=book["end"])
    # Where last days are covered, a cancellation after one day would read as none taken up.
    book = book[book["stop"] != book["start"].clip(lower=OPENS) + days(1)]
    book = book[(book["stop"] != book["start"] + days(1))].reset_index(drop=True)
    claims = claims_until(random, book, book["stop"], RATE).drop_duplicates(["policy", "occurred"])

    first, stop = (book[name].clip(OPENS, CLOSES) for name in ("start", "stop"))
    years = (stop - first).dt.days.clip(lower=0) / 365.25
    seen = claims[claims["occurred"].between(OPENS, CLOSES, inclusive="left")]
    assert abs(len(seen) - RATE * years.sum()) < 5 * np.sqrt(RATE * years.sum())
    expected = pd.DataFrame({EXPOSURE: years.to_numpy()}, book["policy"])
    expected[TARGET] = seen["paid"].clip(upper=CAP).groupby(seen["policy"]).sum()
    expected[CLAIMS] = seen["policy"].value_counts()
    expected = expected[expected[EXPOSURE] > 0].fillna(0)

    data = {"id": "policy", "start": "start", "end": "end", "claims": "claim_count"}
    own = {"path": "", "amount": "paid", "date": "occurred", "large_loss": CAP}
    if window:
        data["window"] = (OPENS.date(), (CLOSES - days(1)).date())
    else:
        book = book.assign(start=first, stop=stop, end=book["end"].clip(OPENS, CLOSES))
        book, claims = book[years > 0], seen
    if cancellations == "in the end":
        book = book.assign(end=book["stop"])
    if changes:
        book, data["overlaps"] = with_changes(random, book), changes
    written = book.assign(**{name: book[name] - days(int(last_day)) for name in ("end", "stop")})
    if cancellations != "in the end":
        none = {"empty": pd.NaT, "expiry": written["end"]}.get(cancellations, cancellations)
        written["stop"] = written["stop"].where(book["stop"] < book["end"], pd.to_datetime(none))
        data["cancelled"] = "stop"
    if unpaid:
        nil = claims_until(random, book, book["stop"], RATE).assign(paid=0.0)
        claims = pd.concat([claims, nil]).drop_duplicates(["policy", "occurred"])
    claims = claims.assign(number=np.arange(len(claims)))
    if listing == "payments":
        claims, own["claim"] = as_payments(random, claims), "number"
    elif listing != "claims":
        claims, own["valued"] = as_views(random, claims), "valued"
        own["claim"] = "number" if listing == "views" else None

    data |= {"last_day": "included" if last_day else "excluded", "claims_file": own}
    data = DataSettings(path="", target="claim_amount", family="tweedie", **data)
    files = (
        from_frame(t.sample(frac=1, random_state=random).reset_index(drop=True))
        for t in (written, claims)
    )
    raw, ledger = join_claims(*files, data)
    raw, table = deal_rows(raw, data, CleanSettings(), SplitSettings(), 1)
    found = table[list(expected)].groupby(raw.frame["policy"].to_numpy()).sum()
    pd.testing.assert_frame_equal(
        found, expected.sort_index(), check_names=False, check_dtype=False, check_index_type=False
    )
    account = ledger.reconciliation(table)
    figures = account[["claims", "amount"]]
    taken = figures.mul(~account["total"], axis=0).cumsum()
    whole = [[len(claims), claims["paid"].sum()]] * 3
    np.testing.assert_allclose((figures + taken)[account["total"]], whole, atol=0.001, rtol=0)
    assert figures["amount"].iloc[-1] == pytest.approx(expected[TARGET].sum(), abs=0.001)
