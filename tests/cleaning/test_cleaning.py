import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ratecraft import RatecraftError
from ratecraft.portfolio.table import ID, SPLIT
from ratecraft.reading.formats import from_frame
from support import MOTOR, cleaned, policies, real_file


def found(result, text):
    (finding,) = [item for item in result.findings.items if text in item.message]
    return finding


def test_unusable_rows_are_dropped_and_listed():
    frame = policies().astype({"claims": float})
    frame.loc[[0, 1], ["exposure", "claims"]] = [[0, 0], [0, 1]]
    frame.loc[2, "claims"] = frame.loc[3, "exposure"] = np.nan
    frame.loc[4, "exposure"], frame.loc[6, "policy"] = 2.5, 6
    result = cleaned(frame, **MOTOR)
    assert len(result.portfolio) == len(frame) - 4
    reasons = ["without a claim", "exposure, with a claim", "target is", "exposure is", "above 1"]
    assert [found(result, text).rows.tolist() for text in reasons] == [[1], [2], [3], [4], [5]]
    assert found(result, "more than once").rows.tolist() == [6, 7]


@pytest.mark.parametrize(
    ("column", "value", "data", "message"),
    [
        ("claims", -1, {}, "column 'claims', row 8: '-1' is negative.*clean.filters"),
        ("exposure", -0.5, {}, "column 'exposure', row 8.*negative"),
        ("amount", -5, {"target": "amount", "family": "tweedie"}, "row 8.*an amount"),
        ("amount", 0, {"target": "amount", "family": "gamma"}, "gamma family.*tweedie"),
        ("claims", 2, {"family": "bernoulli"}, "data.positive"),
        ("latitude", 500, {}, "column 'latitude', row 8.*degrees"),
        ("age", 30, {"numeric": ["agee"]}, "no column 'agee'. Did you mean 'age'"),
    ],
)
def test_refusals(column, value, data, message):
    frame = policies()
    frame.loc[7, column] = value
    with pytest.raises(RatecraftError, match=message):
        cleaned(frame, **MOTOR | data)


def test_a_split_without_claims():
    frame = policies().assign(part=np.resize(["train", "train", "validation", "test"], 4000))
    split = {"method": "column", "column": "part"}
    for part in ("train", "validation"):
        with pytest.raises(RatecraftError, match=f"all .* {part} rows.*Bring more rows"):
            cleaned(
                frame.assign(claims=frame["claims"] * (frame["part"] != part)), split=split, **MOTOR
            )
    result = cleaned(
        frame.assign(claims=frame["claims"] * (frame["part"] != "test")), split=split, **MOTOR
    )
    assert found(result, "test figures say little").action == "warning"


def test_exposure_in_days_is_noted():
    frame = policies()
    assert len(found(cleaned(frame.assign(exposure=frame["exposure"] * 365), **MOTOR), "days").rows)


def test_filters_caps_bins_and_maps():
    frame = policies()
    clean = {
        "filters": [{"column": "colour", "drop": ["RED"]}, {"column": "age", "min": 20}],
        "transforms": {
            "power": {"max": 100},
            "band": {"source": "age", "bins": [25, 40]},
            "quartile": {"source": "age", "bins": 4},
            "dark": {"source": "colour", "values": {"black": 1, "blue": 0.5, "white": 0}},
        },
    }
    table = cleaned(frame, clean, **MOTOR).portfolio.table
    kept = frame[(frame["colour"] != "red") & (frame["age"] >= 20)]
    assert table[ID].tolist() == kept["policy"].tolist()
    assert table["power"].max() == 100
    assert (
        table["band"].cat.codes.tolist()
        == pd.cut(kept["age"], [0, 25, 40, 200], labels=False).tolist()
    )
    assert table["quartile"].value_counts(normalize=True).between(0.2, 0.3).all()
    assert (
        table["dark"].tolist() == kept["colour"].map({"black": 1, "blue": 0.5, "white": 0}).tolist()
    )


def test_useless_columns():
    frame = policies()
    frame = frame.assign(
        one=1, months=frame["age"] * 12, rare=frame["power"].where(frame.index % 5 == 0)
    )
    data = MOTOR | {"numeric": ["age", "one", "months", "rare"]}
    assert found(cleaned(frame, **data), "Collinear").column == "months"
    result = cleaned(frame, {"drop_missing_above": 0.5, "drop_correlated_above": 0.9}, **data)
    assert sorted(result.portfolio.schema.dropped) == ["months", "one", "rare"]


@pytest.mark.parametrize("method", ["median", "bootstrap", "regression"])
def test_imputation(method):
    frame = policies()
    truth = (
        np.where(frame.index % 10 == 0, 100, 1) if method == "bootstrap" else 3 * frame["age"] + 7
    )
    gaps = np.random.default_rng(0).random(len(frame)) < 0.3
    frame["x"] = np.where(gaps, np.nan, truth)
    result = cleaned(frame, {"impute": method}, **MOTOR | {"numeric": ["age", "power", "x"]})
    table = result.portfolio.table
    filled, train = table["x"][gaps], frame[table[SPLIT] == "train"]
    assert ((table["x_missing"] == "yes") == gaps).all()
    if method == "median":
        assert (filled == train["x"].median()).all()
    elif method == "regression":
        np.testing.assert_allclose(
            filled, truth[gaps].clip(train["x"].min(), train["x"].max()), rtol=1e-9
        )
    else:
        # A draw from the distinct values would give 100 half of the time.
        assert (filled == 100).mean() == pytest.approx(0.1, abs=0.04)
    for row in np.flatnonzero(gaps)[:5]:
        alone = result.cleaner.apply(from_frame(frame.iloc[[row]]), ["x"])
        assert alone["x"].iloc[0] == table["x"].iloc[row]


def test_dates_become_year_and_month():
    frame = policies().assign(start=np.resize(["Mar-65", "Dec-11", ""], 4000))
    table = cleaned(frame, **MOTOR, dates=["start"]).portfolio.table
    assert table[["start_year", "start_month"]].head(2).to_numpy().tolist() == [
        [1965, "03"],
        [2011, "12"],
    ]
    table = cleaned(frame, {"cyclic_months": True}, **MOTOR, dates=["start"]).portfolio.table
    assert table["start_month_sin"].iloc[0] == pytest.approx(np.sin(np.pi / 3))


def test_levels_group_by_their_odds():
    random = np.random.default_rng(0)
    level = random.integers(12, size=20_000)
    frame = pd.DataFrame(
        {"level": level, "y": random.binomial(1, np.array([0.05, 0.3, 0.5])[level % 3])}
    )
    clean = {"transforms": {"level": {"groups": 3}}}
    table = cleaned(
        frame, clean, target="y", family="bernoulli", categorical=["level"]
    ).portfolio.table
    assert table["level"].tolist() == [f"group {number % 3 + 1}" for number in level]


@pytest.mark.parametrize("method", ["iqr", "isolation_forest"])
def test_outliers_leave_only_on_request_and_only_training_rows(method):
    frame = policies().assign(part=np.resize(["train", "train", "validation", "test"], 4000))
    frame.loc[[0, 3], ["power", "age"]] = 5000
    split = {"method": "column", "column": "part"}
    flagged = cleaned(frame, {"outliers": method}, split, **MOTOR)
    assert 1 in found(flagged, "outlier").rows
    assert len(flagged.portfolio) == 4000
    table = cleaned(
        frame, {"outliers": method, "remove_outliers": True}, split, **MOTOR
    ).portfolio.table
    assert (0 in table.index, 3 in table.index) == (False, True)


def test_coordinates_are_mended():
    frame = policies()
    right = frame[["latitude", "longitude"]].to_numpy().copy()
    frame.loc[0, ["latitude", "longitude"]] = right[0, ::-1]
    frame.loc[1, "latitude"], frame.loc[2, "longitude"] = np.nan, right[2, 1] + 0.5
    result = cleaned(frame, **MOTOR)
    np.testing.assert_array_equal(result.portfolio.table[["latitude", "longitude"]], right)
    assert [found(result, text).rows.tolist() for text in ("swapped", "those of", "conflict")] == [
        [1],
        [2],
        [3],
    ]
    with pytest.raises(RatecraftError, match="latitude first"):
        cleaned(frame, **MOTOR | {"coordinates": {"town": ("longitude", "latitude")}})


def leaks(result):
    return {item.column for item in result.findings.items if "leak" in item.message}


def test_leaks_in_real_portfolios():
    belgian = pd.read_parquet(real_file("beMTPL97.parquet"))
    data = {"numeric": ["amount", "bm", "ageph"], "categorical": ["claim", "postcode"]}
    assert leaks(cleaned(belgian, target="nclaims", exposure="expo", **data)) == {"amount", "claim"}
    loans = pd.read_parquet(real_file("lendingclub_2007_2011.parquet"))
    result = cleaned(
        loans[loans["loan_status"] != "Current"],
        target="loan_status",
        family="bernoulli",
        positive="Charged Off",
        numeric=["recoveries", "int_rate", "annual_inc"],
        categorical=["zip_code"],
    )
    assert leaks(result) == {"recoveries"}


def test_splits():
    frame = policies().assign(customer=np.arange(4000) // 4, day=np.arange(4000) // 7)

    def split(**settings):
        return cleaned(frame, split=settings, **MOTOR).portfolio.table[SPLIT]

    assert split().value_counts().to_dict() == {"train": 2880, "test": 800, "validation": 320}
    tested = (split(method="stratified") == "test").groupby(frame["claims"] > 0).mean()
    np.testing.assert_allclose(tested, 0.2, atol=0.003)
    tested = (split(method="stratified", column="town") == "test").groupby(frame["town"])
    assert (abs(tested.sum() - 0.2 * tested.size()) <= 1).all()
    assert split(method="group", column="customer").groupby(frame["customer"]).nunique().max() == 1
    days = frame["day"].groupby(split(method="time", column="day"), observed=True)
    assert (
        days.max()["train"]
        < days.min()["validation"]
        <= days.max()["validation"]
        < days.min()["test"]
    )
    folds = split(method="column", column="colour", test_values=["red"])
    assert ((folds == "test") == (frame["colour"] == "red")).all()
    with pytest.raises(RatecraftError, match=r"row 1.*split\.test_values"):
        split(method="column", column="colour")


@given(seed=st.integers(0, 10**6), method=st.sampled_from(["median", "bootstrap", "regression"]))
def test_every_row_is_kept_or_listed_and_test_rows_teach_nothing(seed, method):
    random = np.random.default_rng(seed)
    frame = policies(400).astype({"claims": float, "age": float})
    for name in ("claims", "exposure", "age", "latitude"):
        frame.loc[random.random(400) < 0.05, name] = np.nan
    clean = {"impute": method, "transforms": {"make": {"groups": 2}, "power": {"bins": 3}}}
    first = cleaned(frame, clean, {"validation": 0.5}, seed, **MOTOR)
    dropped = [
        row for item in first.findings.items if item.action == "dropped" for row in item.rows
    ]
    assert sorted([*dropped, *first.portfolio.table.index + 1]) == list(range(1, 401))

    test = first.portfolio.part("test").table.index
    frame.loc[test, ["claims", "age", "power", "town", "make"]] = [3, 500, 900, "new", "MAKE A"]
    second = cleaned(frame, clean, {"validation": 0.5}, seed, **MOTOR)
    arrays = [{}, {}]
    dumps = [
        r.cleaner.model_dump(mode="json", context=a)
        for r, a in zip((first, second), arrays, strict=True)
    ]
    assert dumps[0] == dumps[1]
    np.testing.assert_equal(*arrays)
