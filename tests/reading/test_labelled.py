"""Stata files as pandas writes them, and SPSS files as ReadStat does."""

import datetime

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from ratecraft import RatecraftError
from ratecraft.reading.files import binary
from ratecraft.reading.formats import read_chunks, read_table
from ratecraft.reading.settings import ReadSettings
from ratecraft.starting.roles import guess_family, guess_role

DAYS = ["1955-07-01", "2024-01-01", "NaT", "2023-07-01"]
TABLE = pd.DataFrame(
    {
        "region": [1, 2, 3, 1],
        "age": [31, 45, 999, 62],
        "paid": [1.1, np.nan, 0, 1602.84],
        "town": ["Liège", "", "Köln", "Liège"],
        "start": pd.to_datetime(DAYS),
    }
)
LABELS = {"region": {1: "North", 2: "South", 3: "Île"}, "age": {999: "refused"}}


def stata(path, version):
    table = TABLE.astype({"paid": "float32"})
    options = {"value_labels": LABELS, "convert_dates": {"start": "td"}, "version": version}
    table.to_stata(path, write_index=False, **options)


def spss(path, **options):
    pyreadstat.write_sav(TABLE, path, variable_value_labels=LABELS, **options)


WRITERS = {
    "114.dta": lambda path: stata(path, 114),
    "117.dta": lambda path: stata(path, 117),
    "118.dta": lambda path: stata(path, 118),
    "plain.sav": spss,
    "rows.sav": lambda path: spss(path, row_compress=True),
    "packed.zsav": lambda path: spss(path, compress=True),
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("chunk", [1, 3, 100])
def test_labels_gaps_and_dates_in_chunks_of_any_size(tmp_path, monkeypatch, name, chunk):
    WRITERS[name](tmp_path / name)
    monkeypatch.setattr(binary, "CHUNK_ROWS", chunk)
    monkeypatch.setattr("ratecraft.reading.files.layout.FOOT_ROWS", 0)
    parts = list(read_chunks(tmp_path / name, ReadSettings()))
    assert len(parts) == -(-4 // chunk)
    for some in (parts, [read_table(tmp_path / name)]):
        for read, expected in (
            (lambda raw: raw.levels("region"), ["North", "South", "Île", "North"]),
            (lambda raw: raw.levels("town"), ["Liège", "(missing)", "Köln", "Liège"]),
            (lambda raw: raw.numbers("age"), [31, 45, 999, 62]),
            (lambda raw: raw.numbers("paid"), [1.1, np.nan, 0, 1602.84]),
            (lambda raw: raw.dates("start")[0].astype(str), DAYS),
        ):
            np.testing.assert_array_equal(np.concatenate([read(raw) for raw in some]), expected)


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_cut_short_is_refused(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[: -200 if "dta" in name else -20])
    with pytest.raises(RatecraftError, match=name):
        read_table(path)


def test_labels_on_every_value_make_a_category_and_on_one_a_warning(tmp_path):
    spss(tmp_path / "a.sav")
    raw = read_table(tmp_path / "a.sav")
    assert [guess_role(raw, name).role for name in ("region", "age")] == ["categorical", "numeric"]
    raw.numbers("age")
    assert ["'age:999'" in item.message for item in raw.findings.items] == [True]
    raw = read_table(tmp_path / "a.sav", ReadSettings(missing=["age:999", "region:3"]))
    assert np.isnan(raw.numbers("age")[2]) and raw.levels("region")[2] == "(missing)"
    assert raw.findings.items == []


@pytest.mark.parametrize(
    ("labels", "event"),
    [
        ({0: "Repaid", 1: "Bad"}, "Bad"),
        ({1: "Yes", 2: "No"}, None),
        ({1: "Bad", 2: "Good"}, "Good"),
    ],
)
def test_a_labelled_target_names_its_event_by_the_label(tmp_path, labels, event):
    first, second = labels
    table = pd.DataFrame({"y": [first, first, second]})
    pyreadstat.write_sav(table, tmp_path / "a.sav", variable_value_labels={"y": labels})
    assert guess_family(read_table(tmp_path / "a.sav"), "y", exposure=False) == ("bernoulli", event)


def test_declared_codes_are_gaps(tmp_path):
    spss(tmp_path / "a.sav", missing_ranges={"age": [{"lo": 900, "hi": 999}, 31]})
    raw = read_table(tmp_path / "a.sav")
    np.testing.assert_array_equal(raw.numbers("age"), [np.nan, 45, np.nan, 62])
    assert "900 to 999, 31" in raw.findings.items[0].message
    options = {"missing_user_values": {"age": ["a"]}, "variable_value_labels": {"age": {"a": "no"}}}
    pyreadstat.write_dta(pd.DataFrame({"age": [31, "a"]}), tmp_path / "a.dta", **options)
    np.testing.assert_array_equal(read_table(tmp_path / "a.dta").numbers("age"), [31, np.nan])


@pytest.mark.parametrize("unit", ["tc", "td", "tw", "tm", "tq", "th"])
def test_every_unit_of_statas_dates(tmp_path, unit):
    days = ["1955-01-01", "2023-07-02" if unit == "tw" else "2023-07-01", "NaT"]
    table = pd.DataFrame({"start": pd.to_datetime(days)})
    table.to_stata(tmp_path / "a.dta", convert_dates={"start": unit})
    assert read_table(tmp_path / "a.dta").dates("start")[0].astype(str).tolist() == days


@pytest.mark.parametrize(
    ("kind", "shown"), [("dta", "%tdDD/NN/CCYY"), ("sav", "EDATE10"), ("sav", "MOYR8")]
)
def test_dates_shown_in_a_format_of_ones_own(tmp_path, kind, shown):
    table, path = pd.DataFrame({"start": [datetime.date(2024, 2, 1)]}), tmp_path / f"a.{kind}"
    getattr(pyreadstat, f"write_{kind}")(table, path, variable_format={"start": shown})
    assert str(read_table(path).dates("start")[0][0]) == "2024-02-01"


def test_an_old_stata_file_in_a_local_code_page(tmp_path):
    towns = ["Москва", "Казань", "Омск"]
    spelt = [town.encode("cp1251").decode("latin-1") for town in towns]
    table = pd.DataFrame({"town": spelt, "branch": pd.Categorical(spelt)})
    table.to_stata(tmp_path / "a.dta", version=114)
    for encoding, actions in ((None, ["warning"]), ("cp1251", [])):
        raw = read_table(tmp_path / "a.dta", ReadSettings(encoding=encoding))
        assert raw.levels("town").tolist() == raw.levels("branch").tolist() == towns
        assert [item.action for item in raw.findings.items] == actions
