"""Folders as their writers leave them. Expected cells are those of the same rows in one file."""

import datetime
import os
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from parts import by_duckdb, by_pyarrow, in_order, like_spark, write_part
from ratecraft.core.checksums import checksum
from ratecraft.core.errors import RatecraftError
from ratecraft.reading.formats import read_table
from ratecraft.reading.parts.book import Book
from ratecraft.reading.settings import ReadSettings

KEYS = {
    "text": ["a/b", "c d=e", "é%20+", None],
    "code": ["01", "1", "10", "007"],
    "year": [2020, 2021, -1, 2020],
    "day": [datetime.date(2024, 1, 31), datetime.date(2024, 2, 29)] * 2,
    "flag": [True, False] * 2,
}


def warnings_of(raw):
    return " ".join(item.message for item in raw.findings.items if item.action == "warning")


@pytest.mark.parametrize("write", [by_duckdb, by_pyarrow, like_spark])
@pytest.mark.parametrize("key", KEYS)
def test_a_key_comes_back_from_the_names_of_folders(tmp_path, write, key):
    frame = pd.DataFrame({"row": range(40), key: KEYS[key] * 10})
    due = read_table(write_part(tmp_path / "one.parquet", frame))
    raw = read_table(write(tmp_path / "book", frame, key))
    found = raw.levels(key)[np.argsort(raw.numbers("row"))]
    assert found.str.lower().tolist() == due.levels(key).str.lower().tolist()
    assert not raw.findings.items


def test_pieces_are_bounded_and_hold_every_row_once_whatever_the_row_groups(tmp_path):
    frame = pd.DataFrame({"x": np.arange(5000.0), "kind": ["a", "b"] * 2500, "other": 1})
    frame.index = pd.RangeIndex(10, 5010, name="policy")
    for size in (5000, 1100, 90):
        frame.to_parquet(tmp_path / "one", row_group_size=size)
        pieces = Book.open(tmp_path / "one").pieces(["X", "kind", "policy", "absent"])
        tables = [piece.table(ReadSettings(), ["kind"]).frame for piece in pieces]
        assert max(map(len, tables)) <= 700 and len(tables) <= 10
        found = pd.concat(tables, ignore_index=True).astype({"kind": "str"})
        assert found.equals(read_table(tmp_path / "one").frame.drop(columns="other"))


def test_what_is_no_part_is_passed_over_and_what_may_be_data_is_named(tmp_path):
    frame = pd.DataFrame({"x": [1]})
    for number, name in enumerate(["000000_0", "_k=1/a.pq", "data_2.parquet", "data_10.parquet"]):
        write_part(tmp_path / name, frame + number)
    for name in ("a.parquet.tmp", ".hidden.parquet", "_metadata", "b.parquet._COPYING_"):
        write_part(tmp_path / name, frame * 99)
    for name in ("manifest", "k=1_$folder$"):
        (tmp_path / name).write_text("{}")
    raw = read_table(tmp_path)
    assert sorted(raw.numbers("x")) == [1, 2, 3, 4] and raw.numbers("x")[-2:].tolist() == [3, 4]
    assert [item.column for item in raw.findings.items] == ["_k"]
    write_part(tmp_path / "_temporary/0/part-1.parquet", frame)
    (tmp_path / "late.csv").write_text("x\n5")
    (tmp_path / "000001_0").touch()
    raw = read_table(tmp_path)
    assert len(raw.frame) == 4
    assert all(name in warnings_of(raw) for name in ("_temporary", "late.csv", "000001_0"))


MIDNIGHT = datetime.datetime(2024, 3, 1)
HARMLESS = {
    "widths": ([pa.array([1], pa.int8()), pa.array([2**40]), pa.array([3], pa.uint32())], None),
    "floats": ([pa.array([1]), pa.array([1.1], pa.float32()), pa.array([2.5])], [1, 1.1, 2.5]),
    "decimals": (
        [pa.array([Decimal("1.10")]), pa.array([Decimal("123.456")]), pa.array([2])],
        None,
    ),
    "money": ([pa.array([Decimal("0.07")]), pa.array([0.5])], [0.07, 0.5]),
    "flags": ([pa.array([True]), pa.array([0])], [1, 0]),
    "text": ([pa.array(["a"]).dictionary_encode(), pa.array(["b"], pa.large_string())], None),
    "bytes": ([pa.array([b"a"]), pa.array(["b"])], ["a", "b"]),
    "empty": ([pa.array([None], pa.int32()), pa.array(["a"]), pa.nulls(1)], None),
    "times": (
        [pa.array([MIDNIGHT.date()]), pa.array([MIDNIGHT], pa.timestamp("ns", "UTC"))],
        [MIDNIGHT] * 2,
    ),
}


@pytest.mark.parametrize("case", HARMLESS)
def test_types_that_differ_harmlessly_keep_their_values(tmp_path, case):
    columns, due = HARMLESS[case]
    for number, cells in enumerate(columns):
        write_part(tmp_path / f"{number}.parquet", pa.table({"xX"[number % 2]: cells}))
    (piece,) = Book.open(tmp_path).pieces()
    assert piece.arrow()["x"].to_pylist() == (due or [own[0].as_py() for own in columns])


def test_types_that_would_change_a_value_are_refused_once_the_column_is_read(tmp_path):
    write_part(tmp_path / "a.parquet", pa.table({"zip": [1234], "id": [2**60 + 1], "x": [1]}))
    write_part(tmp_path / "b.parquet", pa.table({"zip": ["01234"], "id": [2.0], "x": [1]}))
    book = Book.open(tmp_path)
    assert book.whole(ReadSettings(), ["x"]).unread == ["zip", "id"]
    with pytest.raises(RatecraftError, match=r"'zip' holds numbers in a\.parquet but text in b\."):
        book.pieces(["zip"])
    with pytest.raises(RatecraftError, match=r"a\.parquet, column 'id' does not fit"):
        book.whole(ReadSettings(), ["id"])


def test_a_later_column_is_empty_before_and_another_table_is_refused(tmp_path):
    write_part(tmp_path / "a.parquet", pa.table({"x": [1], "y": [1]}))
    write_part(tmp_path / "b.parquet", pa.table({"y": [2], "x": [3], "new": [0.5]}))
    raw = read_table(tmp_path)
    assert raw.frame.fillna(-1).to_numpy().tolist() == [[1, 1, -1], [3, 2, 0.5]]
    assert "lack the column, so it is empty there: a.parquet" in warnings_of(raw)
    write_part(tmp_path / "claims.parquet", pa.table({"paid": [1]}))
    with pytest.raises(RatecraftError, match=r"claims\.parquet and a\.parquet share few columns"):
        read_table(tmp_path)


@pytest.mark.parametrize("name", ["part-1.parquet", "000001_0"])
def test_a_part_that_is_damaged_changed_or_gone_is_named(tmp_path, name):
    in_order(tmp_path, frame := pd.DataFrame({"x": np.arange(90.0)}))
    whole = write_part(part := tmp_path / name, frame).read_bytes()
    book = Book.open(tmp_path)
    os.utime(part, (0, 0))
    with pytest.raises(RatecraftError, match=f"{name} changed while"):
        book.whole(ReadSettings())
    part.unlink()
    with pytest.raises(RatecraftError, match=f"{name} is not there"):
        book.whole(ReadSettings())
    for damaged in (whole[:-20], bytes(len(whole)), whole[:4] + bytes(200) + whole[204:]):
        part.write_bytes(damaged)
        with pytest.raises(RatecraftError, match=f"{name} cannot be read"):
            read_table(tmp_path)


def test_a_folder_without_rows_or_with_a_log_of_versions_is_refused(tmp_path):
    (tmp_path / "book.csv").write_text("x\n1")
    write_part(tmp_path / "empty.parquet", pa.table({"x": pa.array([], pa.int8())}))
    with pytest.raises(RatecraftError, match=r"holds no rows in parquet, only book\.csv"):
        read_table(tmp_path)
    (in_order(tmp_path, pd.DataFrame({"x": range(9)})) / "_delta_log").mkdir()
    with pytest.raises(RatecraftError, match="Delta Lake"):
        read_table(tmp_path)


def test_the_checksum_follows_the_bytes_and_names_of_parts_only(tmp_path):
    book, memo, plain = tmp_path / "book", tmp_path / "memo.json", {"compression": "none"}
    part = write_part(book / "k=1/a.parquet", pa.table({"x": [0.0, 1.0, 9.0]}), **plain)
    seen, before = [checksum(book, memo)], part.stat()
    (book / "_SUCCESS").touch()
    part.touch()
    assert checksum(book, memo) == checksum(book) == seen[0]
    write_part(part, pa.table({"x": [0.0, 2.0, 9.0]}), **plain)
    os.utime(part, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert part.stat().st_size == before.st_size
    seen.append(checksum(book, memo))
    part.parent.rename(book / "k=2")
    assert len({*seen, checksum(book, memo)}) == 3


def test_long_texts_make_smaller_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr("ratecraft.reading.parts.book.PIECE_BYTES", 100_000)
    frame = pd.DataFrame({"x": range(1400), "note": [f"{n:01000}" for n in range(1400)]})
    book = Book.open(in_order(tmp_path, frame, 2))
    assert [piece.rows for piece in book.pieces(["x"])] == [700, 700]
    assert 50_000 < max(piece.arrow().nbytes for piece in book.pieces()) < 105_000


@pytest.mark.parametrize("scale", [0, 2, 3, 10, 18])
def test_a_warehouse_s_decimals_are_read_as_their_nearest_floats(tmp_path, scale):
    random = np.random.default_rng(scale)
    digits = random.integers(-(10**18), 10**18, 400) // 10 ** random.integers(19, size=400)
    cells = [Decimal(int(n) * 10 ** int(n % 3)).scaleb(-scale) for n in [0, 100, *digits]]
    table = pa.table({"x": pa.array([*cells, None], pa.decimal128(38, scale))})
    found = read_table(write_part(tmp_path / "a.parquet", table)).numbers("x")
    np.testing.assert_allclose(found, [*map(float, cells), np.nan], rtol=1e-15)


def test_a_part_may_have_the_word_manifest_in_its_name(tmp_path):
    for number, name in enumerate(["cargo.parquet", "cargo_manifests.parquet"]):
        write_part(tmp_path / name, pa.table({"x": [number]}))
    assert read_table(tmp_path).numbers("x").tolist() == [0, 1]


@pytest.mark.parametrize("log", ["_delta_log/0.json", "metadata/v1.metadata.json"])
@pytest.mark.parametrize("given", [".", "motor/data", "motor/data/year=2024"])
def test_a_table_with_a_log_is_refused_from_above_and_from_within(tmp_path, log, given):
    write_part(tmp_path / "motor/data/year=2024/a.parquet", pa.table({"x": [1]}))
    (file := tmp_path / "motor" / log).parent.mkdir()
    file.write_text("{}")
    with pytest.raises(RatecraftError, match="motor is a table of"):
        read_table(tmp_path / given)


@pytest.mark.parametrize("target", ["june", "june/a.parquet", "."])
def test_a_link_is_followed_unless_its_rows_would_be_read_twice(tmp_path, target):
    for number, name in enumerate(["book/june", "may"]):
        write_part(tmp_path / name / "a.parquet", pa.table({"x": [number]}))
    (tmp_path / "book/may").symlink_to(tmp_path / "may")
    assert read_table(tmp_path / "book").numbers("x").tolist() == [0, 1]
    (tmp_path / "book/latest").symlink_to(target)
    with pytest.raises(RatecraftError, match=r"latest is a link.*twice"):
        read_table(tmp_path / "book")


def test_a_key_whose_name_is_tidied_keeps_its_values(tmp_path):
    write_part(tmp_path / "policy year%20=2024/a.parquet", pa.table({"x": [1]}))
    assert read_table(tmp_path).numbers("policy year").tolist() == [2024]
