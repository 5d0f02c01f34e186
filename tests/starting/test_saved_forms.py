"""However a portfolio was saved, it starts the same project and gets the same prices."""

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

from ratecraft.cleaning.fitting import clean_table
from ratecraft.cleaning.settings import CleanSettings
from ratecraft.models.settings import GlmSettings
from ratecraft.portfolio.settings import DataSettings, SplitSettings
from ratecraft.reading.formats import from_frame, read_table
from ratecraft.reading.settings import ReadSettings
from ratecraft.starting.request import Request
from ratecraft.starting.survey import survey
from support import ratecraft, saved

random = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "age": random.integers(18, 80, 1500),
        "balance": random.normal(500, 2000, 1500).round(2),
        "claims": random.poisson(0.5, 1500),
    }
)


def started(file, **read):
    content, roles = survey(file, Request(target="claims", read=ReadSettings(**read)))
    data = DataSettings(**content["data"])
    return roles, clean_table(
        read_table(file, data.read), data, CleanSettings(), SplitSettings(), 1
    )


def amounts(above, below):
    def write(path):
        cells = [(above if x >= 0 else below).format(abs(x)) for x in TABLE["balance"]]
        TABLE.assign(balance=cells).to_csv(path, index=False)

    return write


def merged(path):
    book = openpyxl.Workbook()
    for row in (["driver", None, "claims"], ["age", "balance"], *TABLE.itertuples(index=False)):
        book.active.append(list(row))
    book.active.merge_cells("A1:B1")
    book.active.merge_cells("C1:C2")
    book.save(path)


WRITERS = {
    "accounting.csv": amounts("${:,.2f}", "$({:,.2f})"),
    "rupees.csv": amounts("Rs. {:,.2f}", "Rs. -{:,.2f}"),
    "rands.csv": amounts("R{:.2f}", "R{:.2f}-"),
    "ledger.csv": amounts("{:,.2f} DR", "{:,.2f} CR"),
    "merged.xlsx": merged,
    "stata.dta": lambda path: TABLE.to_stata(path, write_index=False),
    "spss.sav": lambda path: pyreadstat.write_sav(TABLE, path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_numbers_stay_numbers_under_their_own_names(tmp_path, name):
    WRITERS[name](tmp_path / name)
    roles, result = started(tmp_path / name)
    assert (roles["age"], roles["balance"]) == ("numeric", "numeric")
    np.testing.assert_allclose(
        result.portfolio.table[["age", "balance"]], TABLE[["age", "balance"]]
    )


def test_the_model_remembers_which_side_is_negative(tmp_path):
    amounts("{:,.2f} CR", "{:,.2f} DR")(tmp_path / "bank.csv")
    model = saved(GlmSettings(), started(tmp_path / "bank.csv", negative="DR")[1])
    quotes = model.prepared(from_frame(pd.DataFrame({"balance": ["5.00 CR", "7.00 DR"]})))
    assert quotes.numbers("balance").tolist() == [5, -7]


@pytest.mark.parametrize(
    ("encoding", "towns"),
    [
        ("gbk", ["北京", "上海", "深圳"]),
        ("cp1250", ["Łódź", "Plzeň", "Győr"]),
        ("cp1251", ["Москва", "Казань", "Омск"]),
    ],
)
def test_a_town_has_its_own_price_in_any_encoding(tmp_path, capsys, encoding, towns):
    rates = np.array([0.5, 1, 2])
    town = np.arange(6000) % 3
    table = pd.DataFrame({"town": np.array(towns)[town], "claims": random.poisson(rates[town])})
    table.to_csv(tmp_path / "saved.csv", index=False, encoding=encoding)
    model = saved(GlmSettings(), started(tmp_path / "saved.csv")[1])
    assert "".join(capsys.readouterr()).count("data.read.encoding") == 1
    model.save(tmp_path / "model")
    for name, rate in zip(towns, rates, strict=True):
        for spelt in ("utf-8", encoding):
            (tmp_path / "quote.csv").write_text(f"town\n{name}\n", encoding=spelt)
            ratecraft(tmp_path, "predict", "quote.csv", "--model", "./model", "--out", "price.csv")
            price = pd.read_csv(tmp_path / "price.csv")["prediction"].item()
            assert price == pytest.approx(rate, rel=0.15)
            assert ("data.read.encoding" in "".join(capsys.readouterr())) == (spelt != "utf-8")
