"""Codes, placeholders, types and outcomes in raw files, and the way out of each refusal."""

import datetime
import re
import shlex
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ratecraft import Model, RatecraftError
from ratecraft.cleaning.fitting import clean_table
from ratecraft.cleaning.screening import far_spikes
from ratecraft.cleaning.settings import CleanSettings
from ratecraft.models.settings import GlmSettings
from ratecraft.portfolio.settings import DataSettings, SplitSettings
from ratecraft.project.params import load_params
from ratecraft.reading.formats import from_frame, read_chunks, read_table
from ratecraft.reading.settings import ReadSettings
from ratecraft.reading.writing import write_chunks
from ratecraft.starting.request import Request
from ratecraft.starting.survey import survey
from support import cleaned, ratecraft, real_file, saved

ROWS = 3000


def motor():
    random = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"age": random.integers(18, 80, ROWS), "cover": random.choice(list("ABC"), ROWS)}
    )
    frame["expo"] = random.uniform(0.1, 1, ROWS)
    return frame.assign(
        claims=random.poisson(0.5 * np.exp(-0.02 * (frame["age"] - 45)) * frame["expo"])
    )


def some(share, seed=1):
    return np.random.default_rng(seed).random(ROWS) < share


def through_init(file, **options):
    """The roles, and the table as the first run would clean it."""
    content, roles = survey(file, Request(**{"target": "claims", "exposure": "expo"} | options))
    data = DataSettings(**content["data"])
    settings = CleanSettings(**content["clean"]), SplitSettings(**content["split"])
    return roles, clean_table(read_table(file, data.read), data, *settings, 1)


def as_csv(frame, folder):
    frame.to_csv(folder / "table.csv", index=False)
    return folder / "table.csv"


def warnings(result):
    return {item.column: item.message for item in result.findings.items if item.action == "warning"}


@pytest.mark.parametrize("code", ["0", "score:0"])
def test_a_code_for_no_score_never_reaches_the_target(code, tmp_path):
    frame = motor().assign(score=np.where(some(0.1), 0, 300 + np.arange(ROWS) % 550))
    frame["young"] = np.arange(ROWS) % 9
    _, result = through_init(as_csv(frame, tmp_path), read=ReadSettings(missing=[code]))
    table = result.portfolio.table
    assert result.portfolio.target.tolist() == frame["claims"].tolist()
    assert ((table["score_missing"] == "yes") == (frame["score"] == 0)).all()
    assert ("young_missing" in table) == (code == "0")


def test_a_code_that_no_target_could_hold_still_blanks_it(tmp_path):
    frame = motor().assign(claims=lambda frame: frame["claims"].mask(some(0.01), -999))
    _, result = through_init(as_csv(frame, tmp_path), read=ReadSettings(missing=["-999"]))
    assert len(result.portfolio) == (frame["claims"] >= 0).sum()
    with pytest.raises(RatecraftError, match="no column 'agee'"):
        through_init(as_csv(motor(), tmp_path), read=ReadSettings(missing=["agee:999"]))


def test_each_kind_of_gap_has_its_own_effect(tmp_path):
    kind = np.arange(ROWS) % 4
    score = np.select(
        [kind == 0, kind == 1], [".M", "-1"], (300 + np.arange(ROWS) % 550).astype(str)
    )
    frame = motor().assign(
        score=score, claims=np.random.default_rng(0).poisson(np.array([3, 0.3, 1, 1])[kind]), expo=1
    )
    roles, result = through_init(as_csv(frame, tmp_path), read=ReadSettings(missing=["score:-1"]))
    assert roles["score"] == "numeric"
    prices = Model(saved(GlmSettings(), result)).predict(frame)["prediction"]
    np.testing.assert_allclose(prices.groupby(kind).mean(), [3, 0.3, 1, 1], rtol=0.15)


@pytest.mark.parametrize(
    ("values", "code"),
    [
        (np.arange(18, 80), 999),
        (np.arange(12), -1),
        (np.arange(300, 850), 0),
        (np.arange(1950, 2020), 1800),
    ],
)
def test_a_far_spike_is_pointed_out(values, code):
    column = np.resize(values, ROWS) * 1.0
    result = cleaned(
        motor().assign(x=np.where(some(0.03), code, column)), target="claims", numeric=["x"]
    )
    assert f"'x:{code}'" in warnings(result)["x"]
    assert (
        far_spikes(column)
        == far_spikes(np.random.default_rng(0).lognormal(0, 2, ROWS).round())
        == []
    )


def test_placeholders_are_no_dates_and_sas_counts_from_1960(tmp_path):
    days, odd = (
        pd.Series(pd.Timestamp("2020") + pd.to_timedelta(np.arange(ROWS) % 1800, "D")),
        some(0.1),
    )
    table = pa.Table.from_pandas(motor()).append_column(
        "seen", pa.array(days.astype("M8[us]").mask(odd, datetime.datetime(9999, 12, 31)))
    )
    columns = {
        "sas_date": (days - pd.Timestamp("1960")).dt.days,
        "excel_date": (days - pd.Timestamp("1899-12-30")).dt.days,
    }
    for number, nothing in enumerate(
        ["0000-00-00", "1753-01-01 00:00:00", "31/12/9999", "31DEC9999", "."]
    ):
        columns[f"d{number}"] = days.dt.strftime("%Y-%m-%d").mask(odd, nothing)
    for name, cells in columns.items():
        table = table.append_column(name, pa.array(cells))
    file = tmp_path / "spark.parquet"
    pq.write_table(
        table.replace_schema_metadata(),
        file,
        use_deprecated_int96_timestamps=True,
        store_schema=False,
    )
    _, result = through_init(file)
    cleaner, table = result.cleaner, result.portfolio.table
    for name in ["seen", *columns]:
        assert (table[f"{name}_year"] == days.dt.year)[~odd].all(), name
        assert name.endswith("date") or ((table[f"{name}_year_missing"] == "yes") == odd).all(), (
            name
        )
    assert "SAS" in warnings(result)["sas_date"]
    # One early row alone does not change what its number means.
    early = from_frame(pd.DataFrame({"excel_date": [25_000], "sas_date": [30_000]}))
    years = cleaner.parse(early, ["excel_date", "sas_date"]).iloc[0]
    assert (years["excel_date_year"], years["sas_date_year"]) == (1968, 2042)


def test_parquet_types_are_read_or_skipped(tmp_path):
    frame = motor().assign(
        band=np.resize([1.1, 1.2, 2.3], ROWS).astype("float32"),
        rate=np.resize([0.1, 0.7, 2.3, 3.3], ROWS).astype("float32"),
        tenure=pd.to_timedelta(np.arange(ROWS) * 7 % 2000, "D"),
        start=pd.date_range("2020", periods=ROWS).date,
        tags=[["a"]] * ROWS,
        record=[{"a": 1}] * ROWS,
        ratio=np.where(some(0.02), np.inf, np.arange(ROWS) % 50 / 7),
    )
    frame["claims"] += (frame["rate"] > 2) * 2 + (frame["band"] > 2)
    frame.to_parquet(tmp_path / "table.parquet")
    roles, result = through_init(tmp_path / "table.parquet", categorical=["band"])
    assert [roles[name].split()[0] for name in ("tenure", "tags", "record", "ratio")] == [
        "numeric",
        "ignored",
        "ignored",
        "numeric",
    ]
    assert result.portfolio.table["tenure"][1] == 7
    assert [len(f.rows) for f in result.findings.items if f.column == "ratio"] == [some(0.02).sum()]
    model = saved(GlmSettings(), result)
    expected = model.score(read_table(tmp_path / "table.parquet"))
    assert not expected["note"].str.contains("unseen").any()
    backed = pd.read_parquet(tmp_path / "table.parquet", dtype_backend="pyarrow")
    for raw in (read_table(as_csv(frame, tmp_path)), from_frame(backed)):
        pd.testing.assert_frame_equal(model.score(raw), expected)
    with pytest.raises(RatecraftError, match="'tags' holds lists"):
        through_init(tmp_path / "table.parquet", categorical=["tags"])


@pytest.mark.parametrize(
    "ids",
    [
        pa.array([2**63 - 1, None, 2**53 + 1]),
        pa.array([Decimal("123456789012345678901"), Decimal(7), None], pa.decimal128(38, 0)),
        pa.array([b"\xff\x00", b"a", b"b"]),
        pa.array([" 007 ", "NA", "1.0"]),
        pa.array([datetime.date(2020, 1, n) for n in (1, 2, 3)]),
        pa.array([1.5, 2, 3], pa.float32()),
    ],
)
def test_ids_come_out_as_they_went_in(ids, tmp_path):
    model = saved(
        GlmSettings(),
        cleaned(motor().assign(key=range(ROWS)), target="claims", id="key", numeric=["age"]),
    )
    pq.write_table(pa.table({"key": ids, "age": [20, 30, 40]}), tmp_path / "in.parquet")
    write_chunks(
        map(model.score, read_chunks(tmp_path / "in.parquet", ReadSettings())),
        tmp_path / "out.parquet",
    )
    assert pq.read_table(tmp_path / "out.parquet")["key"].to_pylist() == ids.to_pylist()


def test_no_name_of_the_users_meets_one_of_ours(tmp_path):
    random = np.random.default_rng(0)
    frame = motor().assign(
        prediction=[f"P{n}" for n in range(ROWS)],
        born=pd.date_range("1970", periods=ROWS).date,
        born_year=random.integers(5, 50, ROWS),
        age=lambda frame: frame["age"].mask(some(0.1)),
        age_missing=random.choice(["u", "v"], ROWS),
        __target__=random.integers(5, 50, ROWS),
    )
    _, result = through_init(as_csv(frame, tmp_path), id="prediction")
    table = result.portfolio.table
    for ours, theirs in (
        ("born_year", "born_year"),
        ("age_missing", "age_missing"),
        ("_target_", "__target__"),
        ("__target__", "claims"),
    ):
        assert table[ours].tolist() == frame[theirs].tolist()
    assert (table["born_year_2"].min(), (table["age_missing_2"] == "yes").sum()) == (
        1970,
        some(0.1).sum(),
    )
    scored = Model(saved(GlmSettings(), result)).predict(frame)
    assert (scored["id_prediction"].tolist(), scored["prediction"].dtype) == (
        frame["prediction"].tolist(),
        float,
    )


def test_losing_many_rows_or_all_of_a_kind_is_a_warning():
    frame, roles = motor(), {"target": "claims", "exposure": "expo", "categorical": ["cover"]}
    assert warnings(cleaned(frame.assign(expo=frame["expo"].mask(some(0.02))), **roles)) == {}
    found = warnings(cleaned(frame.assign(expo=frame["expo"].mask(frame["cover"] == "C")), **roles))
    assert "% of the rows are left out" in found[""]
    assert found["cover"] == "Every row with C is left out."
    claimed = frame.assign(expo=frame["expo"].mask(frame["claims"] == 2))
    assert warnings(cleaned(claimed, **roles))["claims"] == "Every row with 2 is left out."


def test_cells_of_many_policies_are_counts_with_payments_left_out(tmp_path):
    random = np.random.default_rng(0)
    cells = pd.DataFrame(
        {
            "zone": random.choice(list("ABCDEFG"), 600),
            "expo": random.lognormal(7, 1.5, 600).round(1),
        }
    )
    cells["claims"] = random.poisson(0.07 * cells["expo"])
    cells["payment"] = random.gamma(0.5 * cells["claims"] + 1e-9, 1e4).round()
    roles, result = through_init(as_csv(cells, tmp_path))
    assert (roles["claims"], "warning" in roles["payment"]) == ("target (poisson)", True)
    assert not any("days" in item.message for item in result.findings.items)
    assert (
        through_init(tmp_path / "table.csv", target="payment")[0]["payment"] == "target (tweedie)"
    )
    assert through_init(tmp_path / "table.csv", keep=["payment"])[0]["payment"] == "numeric"


def test_outcomes_are_caught_by_their_shape_and_history_is_kept(tmp_path):
    frame = motor()
    frame["hour"] = np.where((frame["claims"] > 0) & some(0.1), np.arange(ROWS) % 24, np.nan)
    frame["prior_claims"], frame["payment_method"] = (
        np.arange(ROWS) % 3,
        np.resize(["card", "cash"], ROWS),
    )
    frame["glass_claims"] = np.random.default_rng(1).poisson(0.1, ROWS)
    frame["policy_no"] = 10**6 + np.random.default_rng(1).integers(900, size=ROWS)
    roles, result = through_init(as_csv(frame, tmp_path))
    assert [name for name, role in roles.items() if "warning" in role] == ["hour", "glass_claims"]
    splits = result.portfolio.table["__split__"].groupby(frame["policy_no"]).nunique()
    assert (roles["policy_no"].split()[0], splits.max()) == ("id", 1)


def test_claims_that_do_not_grow_with_the_exposure_are_history(tmp_path):
    random, rows = np.random.default_rng(2), 20_000
    time = random.uniform(0.05, 1, rows)
    frame = pd.DataFrame({"expo": time, "age": random.integers(18, 80, rows)}).assign(
        claims=random.poisson(0.2 * time),
        claims_at_fault=random.poisson(0.3, rows),
        claims_glass=random.poisson(0.3 * time),
        claims_rare=random.poisson(0.001, rows),
    )

    def kept(table):
        roles, result = through_init(as_csv(table, tmp_path))
        assert all("warning" in role for name, role in roles.items() if "claims_" in name)
        return result.portfolio.schema.numeric

    assert kept(frame) == ["age", "claims_at_fault"]
    # A year's claims, copied to each of its rows: nothing grows, so nothing tells them apart.
    assert kept(frame.assign(expo=random.permutation(time))) == ["age"]


def test_the_past_claims_of_french_personal_lines_are_kept():
    request = Request("ClaimInd", exposure="Exposure")
    data = survey(real_file("freMPL6.rda"), request)[0]["data"]
    past = ["Resp", "NonResp", "Parking", "FireTheft", "Windscreen"]
    assert [name for name in data["numeric"] if "Claim" in name] == [f"ClaimNb{n}" for n in past]


@pytest.mark.parametrize(
    ("file", "target", "outcomes"),
    [
        ("uslapseagent.rda", "surrender", "duration termination.cause death other allcause"),
        ("swautoins.rda", "Claims", "Payment"),
        ("beMTPL97.parquet", "nclaims", "claim amount average"),
        (
            "beMTPL16.rda",
            "number_of_liability_claims",
            "claim_value number_of_bodily_injury_liability_claims claim_time "
            "claim_responsibility_rate",
        ),
        ("fremotor1freq0304b.rda", "TPL", "Damage Fire Other Theft Windscreen"),
    ],
)
def test_real_files_lose_their_outcomes_and_no_more(file, target, outcomes):
    roles = survey(real_file(file), Request(target))[1]
    assert [name for name, role in roles.items() if "warning" in role] == outcomes.split()


@pytest.mark.parametrize(
    ("change", "options"),
    [
        ({"claims": lambda f: (f["claims"] * 812.5).mask(f.index == 3, -120.5)}, "--exposure expo"),
        ({"expo": lambda f: f["expo"].mask(f.index == 7, -0.1)}, "--exposure expo"),
        ({"claims": lambda f: f["claims"] * 812.5}, "--family gamma"),
        ({"claims": lambda f: f["claims"].clip(upper=2).map({0: "good", 1: "bad", 2: "open"})}, ""),
        ({"claims": lambda f: 1 + (f["claims"] > 0)}, "--family bernoulli"),
    ],
)
def test_what_init_refuses_its_own_remedy_mends(change, options, tmp_path):
    as_csv(motor().assign(**change), tmp_path)
    words = ["init", "p", "--data", "table.csv", "--target", "claims", *options.split()]
    try:
        ratecraft(tmp_path, *words)
        assert load_params(tmp_path / "p/params.yaml").data.positive == "2"
    except RatecraftError as error:
        remedy = re.search(r"--filter '[^']*'", str(error))[0]
        ratecraft(tmp_path, *words, *shlex.split(remedy), "--set", "split.method=stratified")
        params = load_params(tmp_path / "p/params.yaml")
        assert (len(params.clean.filters), params.split.method) == (1, "stratified")
