"""A table in memory has the cells of its parquet file, whichever library holds it."""

import datetime
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ratecraft import RatecraftError
from ratecraft.reading.formats import from_frame, read_table

LATE = [datetime.datetime(2023, 12, 31, 23, 30), None, datetime.datetime(2024, 6, 1)]
PANDAS = pd.DataFrame(
    {
        "town": pd.Categorical(["York", None, "Bath"], ["York", "Hull", "Bath"], ordered=True),
        "band": pd.Categorical([3, None, 1]),
        "paid": [Decimal("1.234"), None, Decimal("20.000")],
        "key": pd.array([2**62 + 1, None, 7], "Int64"),
        "seats": pd.array([2, 4, 5], "UInt8"),
        "rate": pd.array([1.1, None, 3], "Float32"),
        "garage": pd.array([True, None, False], "boolean"),
        "start": pd.to_datetime(LATE).tz_localize("America/New_York"),
        "born": [datetime.date(1980, 2, 1), None, datetime.date(1955, 1, 3)],
        "term": pd.to_timedelta([1, None, 365], "D"),
        "note": pd.array(["a", None, "b"], "string[python]"),
        "loose": pd.Series([1.234, None, 2], dtype=object),
        "empty": [None] * 3,
    }
)
ARROW = pa.Table.from_pandas(PANDAS)
POLARS = pl.from_arrow(ARROW).with_columns(
    pl.col("town").cast(pl.String).cast(pl.Enum(["York", "Hull", "Bath"])),
    pl.col("note").cast(pl.Categorical).alias("kind"),
    pl.lit(b"x").alias("blob"),
)


class Stream:
    def __arrow_c_stream__(self, requested_schema=None):
        return ARROW.__arrow_c_stream__(requested_schema)


def write_arrow(path):
    pq.write_table(ARROW, path)


def assert_same_cells(ours, theirs):
    pd.testing.assert_frame_equal(ours.frame, theirs.frame, check_categorical=False)


@pytest.mark.parametrize(
    ("table", "write"),
    [
        (PANDAS, PANDAS.to_parquet),
        (ARROW.to_pandas(types_mapper=pd.ArrowDtype), write_arrow),
        (POLARS, POLARS.write_parquet),
        (POLARS.lazy(), POLARS.write_parquet),
        (ARROW, write_arrow),
        (ARROW.to_batches()[0], write_arrow),
        (pa.concat_tables([ARROW[:1], ARROW[1:]]), write_arrow),
        (Stream(), write_arrow),
    ],
)
def test_every_kind_of_table(tmp_path, table, write):
    write(tmp_path / "table.parquet")
    raw = from_frame(table)
    assert_same_cells(raw, read_table(tmp_path / "table.parquet"))
    assert raw.levels("town").tolist() == ["York", "(missing)", "Bath"]
    assert raw.levels("band").tolist() == ["3", "(missing)", "1"]
    assert raw.levels("key").tolist() == [str(2**62 + 1), "(missing)", "7"]
    for name, values in {"paid": [1.234, 20], "rate": [1.1, 3], "garage": [1, 0]}.items():
        np.testing.assert_array_equal(raw.numbers(name), np.insert(np.float64(values), 1, np.nan))
    # The day on the clock where it happened. In UTC the first is already in 2024.
    assert raw.dates("start")[0].astype(str).tolist() == ["2023-12-31", "NaT", "2024-06-01"]


@pytest.mark.parametrize(
    ("index", "columns"),
    [
        (pd.Index(["P2", "P1", "P2"], name="policy"), {"policy": ["P2", "P1", "P2"]}),
        (pd.RangeIndex(10, 16, 2, name="policy"), {"policy": [10, 12, 14]}),
        (
            pd.MultiIndex.from_arrays([list("aab"), [1, 2, 1]], names=["policy", "year"]),
            {"policy": list("aab"), "year": [1, 2, 1]},
        ),
    ],
)
def test_a_named_index_is_a_column(tmp_path, index, columns):
    table = pd.DataFrame({"age": [31, 45, 62]}, index)
    table.to_parquet(tmp_path / "table.parquet")
    assert from_frame(table).frame.to_dict("list") == {"age": [31, 45, 62], **columns}
    assert_same_cells(from_frame(table), read_table(tmp_path / "table.parquet"))


@pytest.mark.parametrize("index", [[7, 7, None], pd.Index([31, 45, 62], name="age")])
def test_an_index_that_says_nothing_new_is_left_out(index):
    frame = from_frame(pd.DataFrame({"age": [31, 45, 62]}, index)).frame
    assert frame.to_dict() == {"age": {0: 31, 1: 45, 2: 62}}


def test_names_need_not_be_text_nor_distinct():
    table = pd.DataFrame([range(5)], columns=pd.Index([0, 2.5, ("a", 1), None, 0], dtype=object))
    assert list(from_frame(table).frame) == ["0", "2.5", "('a', 1)", "unnamed_4", "0_2"]
    assert from_frame(pa.table([[1], [2]], ["a", "a"])).frame.to_dict("list") == {
        "a": [1],
        "a_2": [2],
    }


def test_columns_that_parquet_could_not_hold():
    columns = {
        "mixed": ["2A", 75, 1.5],
        "dated": [datetime.datetime(2024, 1, 1), 5, None],
        "huge": [2**70, 1, 2],
        "cut": pd.cut([1, 5, 9], [0, 4, 10]),
        "month": pd.period_range("2024-01", periods=3, freq="M"),
        "sparse": pd.arrays.SparseArray([0, 0, 3]),
    }
    raw = from_frame(pd.DataFrame(columns))
    assert [raw.levels(name).tolist() for name in columns] == [
        ["2A", "75", "1.5"],
        ["2024-01-01", "5", "(missing)"],
        [str(2**70), "1", "2"],
        ["(0, 4]", "(4, 10]", "(4, 10]"],
        ["2024-01", "2024-02", "2024-03"],
        ["0", "0", "3"],
    ]


def test_the_callers_table_is_left_alone():
    table = PANDAS.assign(**{" Age ": [1.0, 2, 3]}).set_axis(pd.Index(list("cab"), name="policy"))
    before = table.copy(deep=True)
    raw = from_frame(table)
    raw.numbers("age")[:] = 0
    raw.frame.loc[0, "Age"] = 99
    pd.testing.assert_frame_equal(table, before)
    assert raw.verbatim("key").dtype == "Int64"


@pytest.mark.parametrize("table", [np.eye(2), {"a": [1]}, "a.csv", pl.Series([1]), pd.Series([1])])
def test_what_is_no_table_is_refused(table):
    with pytest.raises(RatecraftError, match="Give a pandas or Polars DataFrame"):
        from_frame(table)


def test_polars_is_never_imported():
    script = (
        "import sys, pyarrow; from ratecraft.reading.formats import from_frame; "
        "from_frame(pyarrow.table({'a': [1]})); sys.exit('polars' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
