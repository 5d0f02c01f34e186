"""One small table, saved in the ways that people save it, must always read the same."""

import bz2
import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest
import rdata
from hypothesis import given
from hypothesis import strategies as st

from ratecraft import RatecraftError
from ratecraft.reading.files import delimited
from ratecraft.reading.formats import read_chunks, read_table
from ratecraft.reading.settings import ReadSettings
from support import ROOT

CLEAN = (
    "code,amount,région,note\n"
    "01000,1234.5,NA,plain\n"
    '2A004,0.25,None,"two\nlines, and a comma"\n'
    "1000,,Liège,\n"
    "75001,20,Liège,last\n"
)
FRAME = pd.DataFrame(
    {
        "code": ["01000", "2A004", "1000", "75001"],
        "amount": [1234.5, 0.25, np.nan, 20],
        "région": ["NA", "None", "Liège", "Liège"],
        "note": ["plain", "two\nlines, and a comma", None, "last"],
    }
)
SEMICOLONS = CLEAN.replace(",", ";").replace("lines;", "lines,").replace(".", ",")
FORMS = {
    "clean": CLEAN.encode(),
    "mark": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.encode("utf-16"),
    "utf16 without a mark": CLEAN.encode("utf-16-le"),
    "windows": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "no last line end": CLEAN.rstrip().encode(),
    "tabs": CLEAN.replace(",", "\t").replace("lines\t", "lines,").encode(),
    "semicolons": SEMICOLONS.encode(),
    "declared separator": ("sep=;\n" + SEMICOLONS).encode(),
    "grouped with points": SEMICOLONS.replace("1234,5", "1.234,50 €").encode(),
    "grouped with spaces": SEMICOLONS.replace("1234,5", "1\u202f234,5").encode(),
    "currency": CLEAN.replace("1234.5", '"$1,234.50"').encode(),
    "title": ("Policies, 2024\n\n" + CLEAN).encode(),
    "padded title": ("Policies,,,\n,,,\n" + CLEAN).encode(),
    "empty rows": CLEAN.replace("\n1000", "\n\n,,,\n1000").encode() + b",,,\n\n",
    "totals": (CLEAN + "Total,1254.75,,\n").encode(),
    "unlabelled totals": (CLEAN + ",1254.75,,\n").encode(),
    "lending club": (
        "Notes offered by Prospectus\n" + CLEAN + "\n\nTotal amount funded in policy code 1: 5\n"
    ).encode(),
    "headers": CLEAN.replace("code,amount,région", " CODE , Amount.,Re\u0301gion").encode(),
    "spaces and case": CLEAN.replace("20,Liège", " 20 , LIÈGE ").encode(),
    "missing": CLEAN.replace("1000,,", "1000,#N/A,").encode(),
    "whole floats": CLEAN.replace("\n1000,", "\n1000.0,").encode(),
    "guarded zeros": CLEAN.replace("01000", '="01000"').encode(),
    "trailing delimiter": CLEAN.replace("\n", ",\n")
    .replace("two,", "two")
    .replace("note,", "note")
    .encode(),
    "R row names": FRAME.set_axis(range(1, 5)).to_csv().encode(),
    "R write.table": FRAME.set_axis(range(1, 5)).to_csv().removeprefix(",").encode(),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
}


def assert_is_the_table(raw):
    assert raw.levels("code").tolist() == ["01000", "2A004", "1000", "75001"]
    np.testing.assert_array_equal(raw.numbers("amount"), [1234.5, 0.25, np.nan, 20])
    assert raw.levels("région").tolist() == ["NA", "None", "Liège", "Liège"]
    notes = [" ".join(note.split()) for note in raw.text("note")]
    assert notes == ["plain", "two lines, and a comma", "", "last"]


@pytest.fixture
def written(tmp_path):
    def write(content, name="table.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


@pytest.mark.parametrize("form", FORMS)
def test_delimited(written, form):
    assert_is_the_table(read_table(written(FORMS[form])))
    (chunk,) = read_chunks(written(FORMS[form]), ReadSettings())
    assert_is_the_table(chunk)


def _zip(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("export/table.csv", CLEAN)
        archive.writestr("__MACOSX/._table.csv", "x")
        archive.writestr("readme.txt", "x")


def _workbook(path):
    with pd.ExcelWriter(path, engine="xlsxwriter") as writer:
        pd.DataFrame({"about": ["a cover"]}).to_excel(writer, sheet_name="Cover", index=False)
        mixed = FRAME.assign(code=["01000", "2A004", 1000, 75001])
        mixed.to_excel(writer, sheet_name="Data", startrow=2, startcol=1, index=False)
        writer.sheets["Data"].write(0, 0, "Policies")
        writer.sheets["Data"].write_row(8, 1, ["Total", 1254.75])


R_FRAME = FRAME.astype(dict.fromkeys(["code", "région", "note"], object))
WRITERS = {
    "zip": _zip,
    "xlsx": _workbook,
    "parquet": FRAME.to_parquet,
    "rds": lambda path: rdata.write_rds(path, R_FRAME),
    "rda": lambda path: rdata.write_rda(path, {"policies": R_FRAME}),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_other_formats(tmp_path, suffix):
    path = tmp_path / f"table.{suffix}"
    WRITERS[suffix](path)
    assert_is_the_table(read_table(path))
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(RatecraftError, match=f"table.{suffix}"):
        read_table(path)


def test_sas():
    """Fisher's irises: 50 of each species, with a mean sepal length of 5.843."""
    raw = read_table(ROOT / "tests/fixtures/iris.sas7bdat")
    assert raw.numbers("Sepal.Length").mean() == pytest.approx(5.843, abs=1e-3)
    assert raw.levels("species").value_counts().tolist() == [50, 50, 50]


def test_what_was_skipped_is_recorded(written):
    findings = read_table(written("Title\n" + CLEAN + ",,,\nTotal,1254.75,,\n")).findings.summary()
    assert findings["action"].tolist() == ["note", "dropped", "dropped"]
    assert findings["first_rows"].tolist() == ["", "5", "6"]


@pytest.mark.parametrize(
    "content", ["cover,age,x\nBasic,30,1\nTotal,40,2\n", "cover,age,x\nTotal,30,1\nTotal,40,\n"]
)
def test_a_level_named_total_is_data(written, content):
    assert read_table(written(content)).numbers("age").tolist() == [30, 40]


def test_a_sparse_last_row_is_data(written):
    raw = read_table(
        written("name,age,x\nOpel Astra GT,30,1\nFord Focus,31,1\nSeat Ibiza SC Sport,,\n")
    )
    assert len(raw.frame) == 3


def test_duplicate_headers_are_told_apart(written):
    raw = read_table(written("a,a,a_2,\n1,2,3,4\n"))
    assert [raw.numbers(name)[0] for name in ("a", "a_3", "a_2", "unnamed_4")] == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("a,b\n", "no rows"),
        ("a,b,c\n1,2,3\n4,5\n6,7,8\n", "line 3: 2 cells where the table has 3"),
        ("a,b,c\n1,2,3\n4,5,6,7\n6,7,8\n", "line 3: 4 cells"),
        ('a,b\n1,"open\n2,x\n3,y\n', "never closed"),
        ("a,b\n1,Liège\n2,Liège\n".encode() + b"3,\xe9\n", "not valid in the encoding utf-8"),
        (bytes(range(256)) * 4, "not a table"),
    ],
)
def test_broken_files(written, content, message):
    with pytest.raises(RatecraftError, match=f"table.csv.*{message}"):
        read_table(written(content))


@pytest.mark.parametrize(
    ("content", "cell"), [("a;b\n1.234;x\n5;y\n", "1.234"), ('a,b\n"1,234",x\n', "1,234")]
)
def test_an_ambiguous_number_names_the_parameter(written, content, cell):
    with pytest.raises(RatecraftError, match=f"column 'a', row 1: '{cell}'.*data.read.decimal"):
        read_table(written(content)).numbers("a")
    mark = cell[1]
    other = ",."[mark == ","]
    assert read_table(written(content), ReadSettings(decimal=mark)).numbers("a")[0] == 1.234
    assert read_table(written(content), ReadSettings(decimal=other)).numbers("a")[0] == 1234


def test_another_column_settles_the_decimal_mark(written):
    assert read_table(written("a;b\n1.234;0,5\n")).numbers("a")[0] == 1234
    assert read_table(written("a;b\n1.234;0.5\n")).numbers("a")[0] == 1.234


def test_two_sheets_of_data_need_a_choice(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx", engine="xlsxwriter") as writer:
        FRAME.head(3).to_excel(writer, sheet_name="2023", index=False)
        FRAME.to_excel(writer, sheet_name="2024", index=False)
    with pytest.raises(RatecraftError, match=r"2023, 2024.*data\.read\.table"):
        read_table(tmp_path / "book.xlsx")
    assert_is_the_table(read_table(tmp_path / "book.xlsx", ReadSettings(table="2024")))


def test_chunks_keep_order_and_lose_only_the_foot(written, monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK_BYTES", 1000)
    rows = "".join(f'{number},"a\nb",x\n' for number in range(2000))
    chunks = list(read_chunks(written(f"n,t,u\n{rows}Total,,\n"), ReadSettings()))
    assert len(chunks) > 10
    assert np.concatenate([chunk.numbers("n") for chunk in chunks]).tolist() == list(range(2000))


@given(
    numbers=st.lists(
        st.floats(-1e9, 1e9).map(lambda value: round(value, 2)), min_size=1, max_size=20
    ),
    note=st.text("ab ,;\t\"'é\n", max_size=12),
    delimiter=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n"]),
)
def test_round_trip(tmp_path_factory, numbers, note, delimiter, decimal, encoding, ending):
    path = tmp_path_factory.mktemp("trip") / "table.csv"
    frame = pd.DataFrame({"note": f"x{note}x", "number": numbers, "code": "007"})
    frame.to_csv(
        path, sep=delimiter, decimal=decimal, encoding=encoding, lineterminator=ending, index=False
    )
    raw = read_table(path)
    assert raw.numbers("number").tolist() == numbers
    assert raw.text("note").tolist() == frame["note"].tolist()
    assert set(raw.levels("code")) == {"007"}
