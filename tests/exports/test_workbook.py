"""The workbook: nothing cut, nothing run as a formula, and a sheet that prices."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from calc import price_in_calc, price_sheet, section
from hostile import SHORT, book_of, fitted, hostile_rows
from ratecraft import Model
from ratecraft.exports import spreadsheets
from ratecraft.exports.spreadsheets import new_workbook, typed_level
from ratecraft.exports.workbook import write_tariff_workbook

# Excel's own list gives each function that came after 2007 with its year. These two are of 2013.
FUNCTIONS = {"_xlfn.IFNA", "_xlfn.UNICHAR", "IF", "AND", "OR", "NA", "ISNUMBER", "ISLOGICAL"}
FUNCTIONS |= {"ISBLANK", "INDEX", "MATCH", "ROW", "SUMPRODUCT", "EXACT", "EXP", "LN", "INT", "MOD"}
FUNCTIONS |= {"MIN", "MAX", "TRIM", "LOWER", "SUBSTITUTE", "MID", "LEFT", "RIGHT", "LEN", "FIND"}
FUNCTIONS |= {"REPT", "VALUE", "TEXT", "YEAR", "MONTH", "DAY"}


def written(folder, tables):
    with new_workbook(folder / "book.xlsx") as workbook:
        for name, table in tables.items():
            workbook.table(name, table)
    return openpyxl.load_workbook(folder / "book.xlsx")


@pytest.mark.parametrize("town", ["Town", "\N{CASTLE}\U0001f3d8"])
def test_a_list_of_levels_too_long_for_a_cell_goes_on_in_the_next(town, tmp_path):
    towns = " | ".join(f"{town} {number}" for number in range(7411))
    table = pd.DataFrame({"bin": [towns, "short"], "points": [1.5, 2.5]})
    header, long, short = written(tmp_path, {"card": table})["card"].values
    pieces = [long[0], *long[2:]]
    assert "".join(pieces) == towns
    assert all(len(piece.encode("utf-16-le")) <= 2 * 32_767 for piece in pieces)
    assert all(piece.endswith(" | ") for piece in pieces[:-1])
    assert (header[2], long[1], short[:3]) == ("bin (continued 1)", 1.5, ("short", 2.5, None))


def test_a_level_is_a_number_only_if_it_reads_the_same():
    numbers = ["0", "7", "-3", "1.5", "75001", "25000000"]
    codes = ["06", "007", "1.50", "1e5", "-0", "+1", "1,5", "١٢", "1234567890123456", "nan", "1_0"]
    assert [typed_level(level) for level in numbers] == [0, 7, -3, 1.5, 75001, 25_000_000]
    assert [typed_level(level) for level in codes] == codes


def test_any_name_makes_a_sheet_and_no_text_a_formula(tmp_path):
    long = "the number of years with the insurer"
    names = ["age", "AGE", "History", "", " ", "a/b", "a:b", "'q'", "a\nb", "\U0001f697" * 40]
    names += [f"{long} (first driver)", f"{long} (second driver)", "age (2)"]
    texts = ["=1+1", "{=A1}", "@SUM(A1)", "http://example.org", "<r><t>x</t></r>", "#N/A"]
    book = written(tmp_path, dict.fromkeys(names, pd.DataFrame({"=2+2": texts})))
    assert book.sheetnames == [
        *["age", "AGE (2)", "History (2)", "(blank)", "(blank) (2)", "a_b", "a_b (2)", "_q_"],
        *[
            "a_b (3)",
            "\U0001f697" * 15,
            long[:31],
            "the number of yea…econd driver)",
            "age (2) (2)",
        ],
    ]
    cells = [(cell.value, cell.data_type) for (cell,) in book["age"]]
    assert cells == [(text, "s") for text in ["=2+2", *texts]]


def test_the_sheet_shows_its_prices_before_any_recalculation(tmp_path, recalculate):
    case, file = "poisson, with graphs, pairs and an offset", tmp_path / "tariff.xlsx"
    write_tariff_workbook(book_of(case), {}, file)
    shown = list(price_sheet(openpyxl.load_workbook(file, data_only=True)).values)
    risk = {name: [shown[row][1]] for name, row in section(shown, "The risk").items()}
    wanted = Model(fitted(case)[0]).predict(pd.DataFrame(risk))
    for name, row in section(shown, "The price").items():
        assert shown[row][1] == pytest.approx(wanted[name][0], rel=1e-12)
    workbook, used = openpyxl.load_workbook(file), set()
    for (_, formula), (title, value), (_, found) in zip(
        price_sheet(workbook).values, shown, recalculate(workbook), strict=True
    ):
        if str(formula).startswith("="):
            assert value != "#N/A", title
            if isinstance(value, float | int):
                assert float(found) == pytest.approx(value, rel=1e-12, abs=1e-12), title
            else:
                assert found == (value or ""), title
            tokens = openpyxl.formula.Tokenizer(formula).items
            used |= {t.value[:-1] for t in tokens if (t.type, t.subtype) == ("FUNC", "OPEN")}
    assert used <= FUNCTIONS
    assert [row[1] for row in workbook["zone"].values][1:5] == [1, 2, "06", 10]


def test_tables_may_be_long_sorted_and_edited_and_bad_input_gets_no_price(
    tmp_path, recalculate, monkeypatch
):
    monkeypatch.setattr(spreadsheets, "MOST_ROWS", 20)
    file, rows = tmp_path / "tariff.xlsx", hostile_rows(SHORT, "double").head(30)
    write_tariff_workbook(book_of(SHORT), {}, file)

    def change(workbook):
        assert [workbook[name].max_row for name in ("age", "age (2)")] == [20, 20]
        sheet = workbook["zone"]
        header, *cells = sheet.values
        sheet.delete_rows(2, len(cells))
        for row in reversed(cells):
            sheet.append(
                [
                    2 * v if n == "relativity" and row[1] == 10 else v
                    for n, v in zip(header, row, strict=True)
                ]
            )

    rows = rows.assign(
        zone=np.resize(["1", "2", "06", "10", "A", "*"], 30), age=rows["age"].round()
    )
    wanted = Model(fitted(SHORT)[0]).predict(rows)["prediction"] * (1 + (rows["zone"] == "10"))
    rows = rows.astype(object)
    rows.loc[0, "age"], rows.loc[1, "exposure"], rows.loc[2, "since"] = "forty", -1, "soon"
    found = price_in_calc(file, rows, recalculate, change=change)
    assert found[:3].isna().all(axis=None)
    np.testing.assert_allclose(found["prediction"][3:], wanted[3:], rtol=1e-9)
