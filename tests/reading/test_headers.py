"""Headers of two rows, in a workbook and in the CSV that it is saved as."""

import openpyxl
import pytest

from ratecraft.reading.formats import read_table
from ratecraft.reading.settings import ReadSettings

ROWS = [[31, 1200.5, 0, 4, 7], [45, -80.25, 1, 5, 9], [62, 15.0, 0, 6, 8]]
# The header, the cells that are merged, and the names that it means.
HEADERS = [
    ("Driver,,Claims\nAge,Balance,", "A1:B1 C1:C2", "Age,Balance,Claims"),
    ("Id,Driver,\n,Age,Balance", "A1:A2 B1:C1", "Id,Age,Balance"),
    ("Book,,\nDriver,,Claims\nAge,Balance,", "A1:C1 A2:B2 C2:C3", "Age,Balance,Claims"),
    ("Driver,Driver,Claims\nAge,Balance,Claims", "", "Age,Balance,Claims"),
    ("Fire,,Theft,\nCount,Paid,Count,Cost", "A1:B1 C1:D1", "Fire Count,Paid,Theft Count,Cost"),
    ("Id,Claims,\n,2022,2023", "A1:A2 B1:C1", "Id,Claims 2022,Claims 2023"),
    ("Id,Car,,,\n,Age,Value,Seats,Doors", "A1:A2 B1:E1", "Id,Age,Value,Seats,Doors"),
    ("Id,Age,Paid,Car,\n,,,Seats,Doors", "A1:A2 B1:B2 C1:C2 D1:E1", "Id,Age,Paid,Seats,Doors"),
    ("Age,Balance,Claims\nyears,EUR,number", "", "Age,Balance,Claims"),
    ("Driver,,Claims\nAge,Balance,Count", "A1:B1", "Age,Balance,Count"),
]


@pytest.mark.parametrize(("header", "merged", "names"), HEADERS)
def test_two_rows_give_each_column_its_own_name(tmp_path, header, merged, names):
    rows = [row[: names.count(",") + 1] for row in ROWS]
    book = openpyxl.Workbook()
    for line in header.splitlines():
        book.active.append([int(c) if c.isdigit() else c or None for c in line.split(",")])
    for row in rows:
        book.active.append(row)
    for cells in merged.split():
        book.active.merge_cells(cells)
    book.save(tmp_path / "book.xlsx")
    (tmp_path / "book.csv").write_text("\n".join([header, *(str(row)[1:-1] for row in rows)]))
    for file in ("book.xlsx", "book.csv"):
        raw = read_table(tmp_path / file)
        assert ",".join(raw.frame.columns) == names
        assert [raw.numbers(name).tolist() for name in raw.frame] == [
            *map(list, zip(*rows, strict=True))
        ]


@pytest.mark.parametrize(
    "content",
    [
        "town,,claims\nLeeds,x,\nYork,y,1\nLeeds,z,0\n",
        "age,,paid\n31,x,\n45,y,1\n62,z,0\n",
        "age,paid\nunknown,n/a\n45,1\n62,0\n",
        "age,town\nthirty,Leeds\n45,York\n62,Bath\n",
        "year,,paid\n2020,x,\n2021,y,1\n2022,z,0\n",
        "name,,value\nAnn,x,2000\nBob,y,500\nCy,z,700\n",
        "Policies,,\n,age,paid\n1,31,0\n2,45,1\n3,62,0\n",
    ],
)
def test_a_first_row_of_data_is_never_taken_for_the_header(tmp_path, content):
    (tmp_path / "table.csv").write_text(content)
    assert len(read_table(tmp_path / "table.csv").frame) == 3


def test_header_row_names_one_row_alone(tmp_path):
    (tmp_path / "table.csv").write_text("Fire,,Theft,\nn,paid,n,paid\n1,2,3,4\n5,6,7,8\n9,8,7,6\n")
    (finding,) = read_table(tmp_path / "table.csv").findings.items
    assert (finding.action, "data.read.header_row" in finding.message) == ("warning", True)
    raw = read_table(tmp_path / "table.csv", ReadSettings(header_row=2))
    assert list(raw.frame) == ["n", "paid", "n_2", "paid_2"]


@pytest.mark.parametrize("rule", ["----,---,----", ",-,-", "====,===,===="])
def test_a_line_of_dashes_under_the_header_is_no_policy(tmp_path, rule):
    (tmp_path / "table.csv").write_text(f"town,age,paid\n{rule}\nYork,31,0\nBath,45,1\nHull,62,0\n")
    raw = read_table(tmp_path / "table.csv")
    assert (raw.numbers("age").tolist(), len(raw.findings.items)) == ([31, 45, 62], 1)
