"""The model's document, against the report, the exports, predict and a known tariff."""

import json
import re
import shutil
from dataclasses import dataclass, field
from functools import cache
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import perils
from attributes import QUICK, chain_for, people
from loans import ROLES, loans
from ratecraft import Model, RatecraftError
from ratecraft.engine.chain import Chain
from ratecraft.parameters.schema import Params
from ratecraft.project.params import load_params
from ratecraft.project.stamps import stamps
from ratecraft.reading.sources import Sources
from ratecraft.report.document.dossier import Origin
from ratecraft.report.settings import DocumentSettings
from support import command, edit_params, new_project, ratecraft, report_of

RULE = {"monotone": "increasing", "reason": "Power <never> lowers a price."}
TODAY = {"old": 1.0, "young": 1.5}
# The tables that only the document has, by their first two headers.
OWN = {
    ("", "Name"),
    ("Column", "Role"),
    ("Adjustment", "In the deployed model"),
    ("Setting", "Value"),
    ("Peril", "Factor"),
    ("Factor", "Bin"),
}


@dataclass
class Page(HTMLParser):
    """What a reader sees."""

    texts: list[str] = field(default_factory=list)
    tables: list[list[list[str]]] = field(default_factory=list)
    traces: set[str] = field(default_factory=set)
    words: str = ""

    @classmethod
    def of(cls, html):
        HTMLParser.__init__(page := cls())
        page.feed(html.split("<script>")[0])
        return page

    def handle_starttag(self, tag, attributes):
        self.words = self.words if tag == "strong" else ""
        if tag == "table":
            self.tables.append([])
        elif tag == "tr":
            self.tables[-1].append([])

    def handle_data(self, data):
        self.words += data

    def handle_endtag(self, tag):
        if tag in ("td", "th"):
            self.tables[-1][-1].append(self.words)
        elif tag in ("p", "li", "h2"):
            self.texts.append(self.words)
        elif tag == "script":
            keys = ("x", "y", "z", "error_x", "error_y")
            self.traces |= {str([t.get(k) for k in keys]) for t in json.loads(self.words)["data"]}

    def table(self, *first):
        (found,) = [own for own in self.tables if tuple(own[0][: len(first)]) == first]
        return pd.DataFrame(found[1:], columns=found[0])

    def cells(self):
        """Each with its header, and the start of its row."""
        return {
            (head[0], row[0], *pair)
            for head, *rows in self.tables
            if tuple(head[:2]) not in OWN and head[0] != "Written"
            for row in rows
            for pair in zip(head, row, strict=True)
        }

    def figures(self):
        return {text for text in self.texts if re.search(r"\d[.,]\d|\d%", text)}

    def says(self, words):
        return any(words in text for text in self.texts)


def numbers(cells):
    return cells.str.replace(",", "").str.replace("−", "-").replace("", "nan").astype(float)


def document_of(chain, name=None, **text):
    return Page.of(chain.document(name or chain.champion(), DocumentSettings(**text), Origin({})))


@cache
def motor_book():
    book, claims = perils.book_and_claims(3000)
    random = np.random.default_rng(0)
    book["sex"], book["year"] = random.choice(["f", "m"], 3000), random.choice([2020, 2021], 3000)
    book["power"], book["spare"] = random.integers(40, 160, 3000), 1
    book["today"] = 900 * book["years"] * book["age"].map(TODAY)
    book.loc[:6, "colour"] = "test drive"
    return book, claims


@cache
def motor():
    data = {"numeric": ["power"], "protected": ["sex"], "current": "today", "period": "year"}
    rules = {"power": RULE, "area": {"base": "city"}}
    return perils.project(
        *motor_book(),
        data,
        models={"tariff": {"kind": "glm", "interactions": "auto", "factors": rules}},
        clean={"filters": [{"column": "colour", "drop": ["test drive"]}]},
        pricing={"profit": 0.1, "change": 0.03, "caps": {"up": 0.2}},
        refit=True,
    )


@cache
def motor_pages():
    text = {"purpose": "For <renewals>.\n\nAnd quotes.", "columns": {"age": "Band.", "agee": "?"}}
    return Page.of(motor().report().page), document_of(motor(), **text)


def test_each_figure_is_the_reports_and_none_of_the_reports_is_lost():
    report, document = motor_pages()
    assert len(report.cells()) > 300 and len(report.traces) > 50 and len(report.figures()) > 10
    assert document.cells() == report.cells()
    assert document.traces == report.traces
    (method,) = document.figures() - report.figures()
    assert "Tweedie family of power 1.5 and the log link" in method
    assert report.figures() <= document.figures()


def test_rows_and_claims_reconcile_with_the_files():
    (book, claims), document = motor_book(), motor_pages()[1]
    assert numbers(document.table("Item", "Rows")["Rows"]).tolist() == [3000, 7, 2993]
    used = claims["paid"][~claims["policy"].isin(book["policy"][:7])].sum()
    whole = document.table("Split", "Rows").set_index("Split").apply(numbers).loc["all"]
    assert whole[["Rows", "Total claim_amount"]].tolist() == [2993, round(used)]


def test_the_users_text_is_shown_and_what_lacks_is_named_on_the_cover():
    document = motor_pages()[1]
    assert {"For <renewals>.", "And quotes."} <= set(document.texts)
    cover = [text for text in document.texts if text.startswith("Part ")]
    wanted = ["document.owner", "no description", "describes agee", "area has no reason", "limits"]
    assert len(cover) == len(wanted)
    for words, line in zip(wanted, cover, strict=True):
        assert words in line
        assert f"Missing. {line.split(': ', 1)[1]}" in document.texts
    assert RULE["reason"] in document.table("Model", "Factor", "Rule")["Reason"].tolist()
    assert document.table("Column", "Role").set_index("Column").loc["age", "Description"] == "Band."
    assert document.says("other columns play no part: spare.")


def test_the_columns_in_the_price_are_those_that_predict_needs():
    book, model = motor_book()[0].head(200), Model(motor().calibrate("tariff").thing)
    listed = motor_pages()[1].table("Column", "Role")
    needed = listed["Column"][listed["In the price"] == "yes"].tolist()
    premiums = model.predict(book)["premium"]
    assert model.predict(book[needed])["premium"].equals(premiums)
    for name in needed:
        changed = book.assign(**{name: book[name].to_numpy()[::-1]})
        assert not model.predict(changed)["premium"].equals(premiums), name


def test_the_printed_tables_give_the_deployed_prices():
    entries = motor_pages()[1].table("Peril", "Factor")
    values = numbers(entries["Relativity"])
    shared, keys = entries["Peril"] == "all", entries["Band or level"]
    row = motor_book()[0].query("theft_cover and power < 45").tail(1)
    first_band = (entries["Factor"] == "power") & keys.str.startswith("under")
    taken = keys.isin([*row[["age", "area", "colour"]].iloc[0], ""]) | first_band
    price = values[shared & taken].prod() * values[~shared].sum() * row["years"].item()
    found = Model(motor().calibrate("tariff").thing).predict(row)["prediction"].item()
    assert price == pytest.approx(found, rel=1e-3)


@pytest.mark.parametrize("family", ["poisson", "gaussian"])
def test_relativities_stand_side_by_side_without_a_premium(family):
    book, additive = people(1500), family == "gaussian"
    coupe = book["car"] == "coupe"
    book["today"] = 100 + 30.0 * coupe if additive else book["years"] * np.where(coupe, 1.3, 1)
    data = {"family": family, "current": "today", "protected": [], "numeric": []}
    data |= {"exposure": None} if additive else {}
    free = {"kind": "glm", "factors": {"car": {"base": "van"}}}
    fixed = {"kind": "glm", "factors": {"car": {"base": "van", "fixed": {"coupe": 1.1}}}}
    chain = chain_for(book, {"free": free, "fixed": fixed}, data)
    shown = document_of(chain, "fixed").table("car").set_index("car").apply(numbers).loc["coupe"]
    own = Model(chain.calibrate("free").thing).tables()["car"].set_index("level")["relativity"]
    wanted = [30 if additive else 1.3, own["coupe"], 1.1]
    assert shown[["Current", "Indicated", "Selected"]].tolist() == pytest.approx(wanted, abs=2e-3)


def test_a_factor_that_only_todays_price_has_does_not_load_on_another():
    book = people(1500).assign(today=lambda own: own["years"] * np.where(own["sex"] == "m", 2, 1))
    data = {"current": "today", "protected": [], "numeric": [], "categorical": ["car", "sex"]}
    document = document_of(chain_for(book, {"glm": {"kind": "glm", "features": ["car"]}}, data))
    assert document.table("car")["Current"].tolist() == ["1.000", "1.000"]
    assert document.table("sex").set_index("sex").loc["f", ["Current", "Selected"]].tolist() == [
        "0.500",
        "1.000",
    ]


@pytest.mark.parametrize("refit", [False, True])
def test_the_document_of_a_sample_says_so(refit, tmp_path):
    loans(3000).to_parquet(tmp_path / "loans.parquet")
    data = ROLES | {"path": "loans.parquet", "sample": 1500}
    content = {"data": data, "models": {"glm": {"kind": "glm"}}, "grades": {}, "refit": refit}
    chain = Chain(Params.model_validate(content), Sources(tmp_path))
    document, report = document_of(chain), Page.of(chain.report().page)
    assert report.cells() <= document.cells()
    assert document.says("This section describes the sample.")
    assert document.says("fitted to, in the sample.")


def test_every_kind_of_model_has_a_document_of_its_own():
    models = {
        "anchored": {"kind": "glm", "prior": "current"},
        "gbm": {"kind": "gbm", "rounds": 10, "folds": None, "leaves": 4},
        "local": {"kind": "localglmnet", "glm": None} | QUICK,
        "premium": {"kind": "frequency_severity"},
        "blend": {"kind": "blend", "models": ["gbm", "premium"]},
    }
    book = people(1000).assign(today=lambda own: own["years"] * (200 + own["power"]))
    data = {"target": "amount", "family": "tweedie", "claims": "claims", "current": "today"}
    quick = {"shap": "none", "noise_test": False, "ingredients": "none", "rows": 100}
    chain = chain_for(
        book, models, data | {"protected": []}, explanations=quick, split={"folds": 2}
    )
    report, champion = Page.of(chain.report().page), chain.champion()
    tests = report.table("Model", "Observed / expected").set_index("Model")
    for name in models:
        document = document_of(chain, name)
        assert document.says(f"This document is of {name}, ")
        assert document.says(f"not the default price, which is {champion}") == (name != champion)
        own = document.table("Model", "Observed / expected").set_index("Model")
        assert own.index.intersection(list(models)).tolist() == [name]
        assert own.equals(tests.loc[own.index])
        assert document.says("an export only imitates it") == (name in ("gbm", "local", "blend"))


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    changes = {"models": {"card": {"kind": "glm", "interactions": []}}, "autoencoders": {}}
    changes |= {"tuning": {}, "grades": {}, "scorecard": {"whole_points": True}}
    frame, options = loans(3000).drop(columns="truth"), ["--target", "bad", "--id", "loan"]
    return new_project(tmp_path_factory.mktemp("document"), frame, options, changes)


@pytest.fixture
def project(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "project")


def written(project):
    ratecraft(project, "document")
    return Page.of((project / "exports/document_card.html").read_text(encoding="utf-8"))


def test_the_command_gives_the_reports_figures_and_the_exported_card(project):
    document, report = written(project), Page.of(report_of(project))
    assert report.cells() <= document.cells() and report.traces <= document.traces
    added = {
        cell[:2] if cell[0] == "Item" else cell[2] for cell in document.cells() - report.cells()
    }
    assert added == {("Item", "Commit"), ("Item", "Checksum of the model")} | {
        *("income", "debt", "home", "Rows", "Indicated", "Selected")
    }
    ratecraft(project, "export", "--format", "scorecard")
    card, shown = (
        pd.read_csv(project / "exports/scorecard_card.csv"),
        document.table("Factor", "Bin"),
    )
    assert shown["Bin"].tolist() == card["bin"].fillna("").tolist()
    assert numbers(shown["Points"]).tolist() == card["points"].tolist()
    for words in (
        "Stability over time",
        "no prices of today",
        "Fairness was not",
        "no current rel",
    ):
        assert any(words in text for text in document.texts if text.startswith("Part ")), words


def test_the_commit_is_given_and_new_text_needs_no_run(project, monkeypatch):
    monkeypatch.chdir(project)
    before = [stamp.text(load_params()) for stamp in stamps(load_params())]
    edit_params(project, {"document": {"owner": "Retail credit risk"}})
    assert [stamp.text(load_params()) for stamp in stamps(load_params())] == before
    document = written(project)
    assert document.says("Retail credit risk") and document.says("lacks changes to params.yaml")
    command(project, "git", "add", "--all")
    command(project, "git", "-c", "user.name=A", "-c", "user.email=a@b.c", "commit", "-m", "Text")
    document, commit = written(project), command(project, "git", "rev-parse", "HEAD").strip()
    assert document.table("Item", "Value").set_index("Item").loc["Commit", "Value"] == commit
    assert not document.says("lacks changes")


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({"models.card.pieces": 5}, [], "stale: .* models.card in params.yaml. Run `dvc repro`"),
        ({"report.significance": 0.01}, [], "stale: .* report in params.yaml"),
        (None, [], "stale: .* data/raw/table.csv"),
        ({}, ["--model", "cart"], "no model 'cart'.*card"),
        ({}, ["--out", "a.pdf"], "ends in .html"),
    ],
)
def test_stale_results_and_wrong_options_are_refused(project, changes, options, words):
    edit_params(project, changes or {})
    if changes is None:
        with (project / "data/raw/table.csv").open("a") as file:
            file.write("9999,0.5,3,own,1\n")
    with pytest.raises(RatecraftError, match=words):
        ratecraft(project, "document", *options)
    assert not list(project.glob("exports/document*"))
