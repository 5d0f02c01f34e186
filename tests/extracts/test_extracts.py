"""Policies with dates and a file of claims. Expected values are worked out, or from pandas."""

import json
from collections import defaultdict

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ratecraft import Model, RatecraftError, load_model
from ratecraft.cleaning.fitting import clean_table
from ratecraft.cleaning.settings import CleanSettings
from ratecraft.extracts.claims import join_claims
from ratecraft.extracts.exposure import read_cover
from ratecraft.extracts.matching import number_ids
from ratecraft.models.settings import GlmSettings
from ratecraft.portfolio.settings import DataSettings, SplitSettings
from ratecraft.reading.formats import from_frame, read_table
from ratecraft.starting.request import Request
from ratecraft.starting.survey import survey
from support import (
    cleaned,
    edit_params,
    policies,
    ratecraft,
    real_file,
    report_of,
    run_stages,
    saved,
)

DATED = {"target": "y", "start": "from", "end": "to"}


@pytest.mark.parametrize(
    ("more", "days"),
    [
        ({}, [365, 9, 184, 0, 184]),
        ({"last_day": "included"}, [366, 10, 184, 1, 184]),
        ({"window": ("2024-01-06", "2024-07-31")}, [208, 4, 31, 0, 31]),
    ],
)
def test_days_of_cover(more, days):
    frame = pd.DataFrame(
        {
            "from": ["2024-01-01", "2024-01-01", "2024-07-01", "2024-03-01", "2024-07-01"],
            "to": ["2024-12-31", "2024-01-10", None, "2024-03-01", "9999-12-31"],
        }
    )
    raw = from_frame(frame)
    earned = read_cover(raw, DataSettings(path="", **DATED, **more)).earned
    np.testing.assert_allclose(365.25 * earned, days)


def dated_policies():
    frame = policies(3000)[["policy", "claims", "exposure", "age"]].rename(columns={"claims": "y"})
    start = pd.Timestamp("2021") + pd.to_timedelta(np.arange(3000) % 700, "D")
    end = start + pd.to_timedelta((frame.pop("exposure").to_numpy() * 365).round(), "D")
    return frame.assign(start_date=start.date, end_date=end.date), (end - start).days / 365.25


def test_dates_are_found_give_the_exposure_and_are_not_needed_beside_one(tmp_path):
    frame, years = dated_policies()
    frame.loc[0, "end_date"] = pd.Timestamp("2019").date()
    frame.to_csv(tmp_path / "table.csv", index=False)
    data = survey(tmp_path / "table.csv", Request("y"))[0]["data"]
    assert (data["start"], data["end"], data["dates"]) == ("start_date", "end_date", [])
    del data["path"]
    result = cleaned(frame, **data)
    assert [f.rows.tolist() for f in result.findings.items if "ends before" in f.message] == [[1]]
    model = Model(saved(GlmSettings(), result))
    quotes = frame[1:].assign(start_date="2031-01-01", end_date="2031-07-02")
    by_dates, given_one = (
        model.predict(frame[1:]),
        model.predict(frame[["age"]][1:].assign(exposure=1)),
    )
    np.testing.assert_allclose(by_dates["prediction"], given_one["prediction"] * years[1:])
    np.testing.assert_allclose(
        model.predict(quotes)["prediction"], given_one["prediction"] * 182 / 365.25
    )
    with pytest.raises(RatecraftError, match=r"row 1: .*lies before the start"):
        model.predict(frame)


def test_the_dates_of_frempl6_give_its_own_exposure():
    """Its own counts months of 30 days, and is cut to three decimals."""
    raw = read_table(real_file("freMPL6.rda"))
    data = DataSettings(path="", target="ClaimInd", start="RecordBeg", end="RecordEnd")
    earned, own = read_cover(raw, data).earned, raw.numbers("Exposure")
    assert np.abs(earned - own).max() < 0.006
    assert earned.sum() / own.sum() == pytest.approx(1.003, abs=0.001)


@pytest.mark.parametrize(
    ("own", "other", "expected"),
    [
        (["1e+05", "17"], [17.0, 100000.0, 3.0], [1, 0, -1]),
        ([7, 8], ["007", " 8", "none", None], [0, 1, -1, -1]),
        (["007", "7"], ["7", "007", "07"], [1, 0, -1]),
        ([2**53 + 1, 2**53], [str(2**53), str(2**53 + 1)], [1, 0]),
        (pd.Categorical(["a", None, "b"]), ["b", ""], [1, -1]),
    ],
)
def test_ids_match_across_types_but_never_by_rounding(own, other, expected):
    frames = (from_frame(pd.DataFrame({"id": cells})) for cells in (own, other))
    assert number_ids(*(raw.cells("id") for raw in frames))[1].tolist() == expected


def joined(own, claims, data=None, **options):
    claims_file = {"path": "claims", "amount": "paid"} | options
    data = DataSettings(
        path="",
        target="claim_amount",
        family="tweedie",
        id="id",
        claims_file=claims_file,
        **data or {},
    )
    return *join_claims(from_frame(own), from_frame(claims), data), data


@given(
    seed=st.integers(0, 10**6),
    unpaid=st.sampled_from(["count", "ignore"]),
    recoveries=st.sampled_from(["net", "ignore"]),
    claim=st.sampled_from([None, "number"]),
    cap=st.sampled_from([None, 500]),
)
def test_the_join_equals_a_loop_and_its_account_adds_up(seed, unpaid, recoveries, claim, cap):
    """Periods overlap and leave gaps; claims name unknown policies, and have several payments."""
    random, day = np.random.default_rng(seed), np.datetime64("2020-01-01")
    own = pd.DataFrame(
        {
            "id": random.integers(8, size=20),
            "from": day + random.integers(40, size=20).astype("m8[D]"),
        }
    )
    own["to"] = own["from"] + random.integers(20, size=20).astype("m8[D]")
    claims = pd.DataFrame(
        {
            "id": random.integers(9, size=60),
            "day": day + random.integers(60, size=60).astype("m8[D]"),
        }
    )
    claims["paid"] = random.choice([0, -1, 1, 1, 1], 60) * random.uniform(0, 900, 60).round(2)
    claims["number"], claims["peril"] = (
        random.integers(4, size=60),
        random.choice(["fire", "hail", "glass"], 60),
    )
    options = {"unpaid": unpaid, "recoveries": recoveries, "claim": claim, "large_loss": cap}
    options |= {"date": "day", "cover": "peril", "covers": ["fire", "hail"]}
    dates = {"start": "from", "end": "to", "overlaps": "side_by_side"}
    raw, ledger, _ = joined(own, claims, dates, **options)

    # Where periods overlap any of them may do, so the lines' own rows come from the join.
    rows, lines = dict(zip(ledger.views.line, ledger.views.row, strict=True)), defaultdict(list)
    for item in claims[claims["peril"] != "glass"].itertuples():
        holding = own[(own["id"] == item.id) & (own["from"] <= item.day) & (item.day < own["to"])]
        assert rows[item.Index] in holding.index if len(holding) else item.Index not in rows
        if len(holding):
            lines[rows[item.Index], item.number if claim else item.Index].append(item)
    real = {key: items for key, items in lines.items() if any(i.paid >= 0 for i in items)}
    largest = sorted(real, key=lambda key: sum(item.paid for item in real[key]))[::-1]
    sizes = dict.fromkeys(lines, 0.0)
    for key, items in lines.items():
        on_row = [host for host in largest if host[0] == key[0] and key not in real]
        that_day = [host for host in on_row if real[host][0].day == items[0].day]
        host = [*that_day, *([] if claim else on_row), key][0]
        sizes[host] += sum(i.paid for i in items if i.paid > 0 or recoveries == "net")
    counts, amounts = pd.Series(0, own.index), pd.Series(0.0, own.index)
    for key, size in sizes.items():
        counts[key[0]] += size > 0 if unpaid == "ignore" else key in real
        amounts[key[0]] += min(size, cap or np.inf)
    amounts = amounts.clip(lower=0)
    for column, expected in (("claim_count", counts), ("claim_amount", amounts)):
        np.testing.assert_allclose(
            raw.frame[column], expected.reindex(own.index, fill_value=0), atol=1e-9
        )
    account = ledger.reconciliation(pd.DataFrame({"__row__": np.arange(1, 16)}))
    figures = account[["claims", "amount"]]
    taken = figures.mul(~account["total"], axis=0).cumsum()
    np.testing.assert_allclose(
        (figures + taken)[account["total"]], [[60, claims["paid"].sum()]] * 3
    )
    assert figures.iloc[-1].tolist() == pytest.approx(
        [counts.loc[:14].sum(), amounts.loc[:14].sum()]
    )


def test_a_cap_is_on_each_claim_and_its_excess_can_be_spread():
    own = pd.DataFrame({"id": range(200), "x": np.arange(200) % 7})
    claims = pd.DataFrame({"id": np.repeat(range(0, 200, 2), 2), "paid": [100, 1900] * 100})
    for excess, total in (("leave", 1100), ("spread", 2000)):
        raw, _, data = joined(own, claims, {"numeric": ["x"]}, large_loss=1000, excess=excess)
        result = clean_table(raw, data, CleanSettings(), SplitSettings(), 1)
        np.testing.assert_allclose(result.portfolio.target, [total, 0] * 100)
        assert any("above the cap" in item.message for item in result.findings.items)


def test_a_claim_that_cannot_be_placed_is_refused():
    own, claims = (
        pd.DataFrame({"id": [1, 1, 2]}),
        pd.DataFrame({"id": [1], "paid": [5], "peril": "fire"}),
    )
    with pytest.raises(RatecraftError, match="several rows for one 'id'"):
        joined(own, claims)
    with pytest.raises(RatecraftError, match=r"No id of .* \(P1\)"):
        joined(own, claims.assign(id="P1"))
    with pytest.raises(RatecraftError, match=r"never holds 'fier'. Did you mean 'fire'"):
        joined(own[1:], claims, cover="peril", covers=["fier"])


def account_of(folder):
    return pd.read_parquet(folder / "data/clean/claims.parquet").set_index("item")[
        ["claims", "amount"]
    ]


def test_one_init_gives_a_pure_premium_that_reconciles(tmp_path):
    files = [real_file(f"fremotor1{name}0304b.rda") for name in ("prem", "sev")]
    ratecraft(
        tmp_path,
        "init",
        "p",
        "--data",
        files[0],
        "--claims-file",
        files[1],
        "--claim-amount",
        "Payment",
    )
    folder = tmp_path / "p"
    few = {"kind": "glm", "features": ["DrivAge", "VehGas"]}
    models = {"premium": {"kind": "frequency_severity", "frequency": few, "severity": dict(few)}}
    edit_params(folder, {"models": models, "autoencoders": {}, "report.max_features": 1})
    run_stages(folder)
    own, claims = (read_table(file).frame for file in files)
    claims = claims.assign(Year=claims["OccurDate"].dt.year * 1.0)
    both = claims.merge(own[["IDpol", "Year"]].drop_duplicates(), on=["IDpol", "Year"])
    account = account_of(folder)
    assert account.loc["In the file"].tolist() == [9230, claims["Payment"].sum()]
    assert account.loc["Matched"].tolist() == [len(both), both["Payment"].sum()]
    assert (
        account.loc["No policy has the id", "claims"] == (~claims["IDpol"].isin(own["IDpol"])).sum()
    )
    metrics = json.loads((folder / "reports/metrics.json").read_text())
    assert metrics["premium"]["train"]["balance"] == pytest.approx(1)
    assert f"{both['Payment'].sum():,.2f}" in report_of(folder)
    assert (
        load_model(folder).predict(own.head(3))["IDpol"].tolist() == own["IDpol"].head(3).tolist()
    )


@pytest.mark.parametrize("rows", [1, 40])
def test_a_far_off_end_is_open_and_does_not_stretch_the_window(rows):
    starts = pd.Series(pd.date_range("2020-01-01", periods=300))
    frame = pd.DataFrame({"first": starts, "last": starts + pd.Timedelta(days=66), "x": range(300)})
    frame["last"] = frame["last"].mask(frame.index < 60)
    frame.loc[: rows - 1, "last"] = pd.Timestamp("2099-12-31")
    roles = {"target": "y", "start": "first", "end": "last", "numeric": ["x"]}
    result = cleaned(frame.assign(y=frame.index % 2), **roles)
    np.testing.assert_allclose(result.portfolio.exposure[:60] * 365.25, 366 - np.arange(60))
    assert any("2099-12-31" in i.message for i in result.findings.items if i.action == "warning")
    with pytest.raises(ValueError, match="would cut the claims but not"):
        cleaned(frame, **roles, exposure="t", window=("2020-01-01", None))


@pytest.mark.parametrize("claims", [["7.0", "008", "9.5"], ["7", "008", "9" * 20], [7.0, 8.0, 9.5]])
def test_a_stray_id_spoils_no_other(claims):
    assert number_ids(pd.Series([7, 8, 9]), pd.Series(claims))[1].tolist() == [0, 1, -1]
