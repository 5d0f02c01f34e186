"""Whole projects, with their stages run in this process: init, predict, export and the page."""

import json
import re
import shutil
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
from sklearn.metrics import mean_poisson_deviance

from browsing import watched_page
from ratecraft import RatecraftError, load_model
from ratecraft.commands.compare import _load, _paired
from ratecraft.project.params import load_params
from rating_engine import multiply_out, with_text_scores
from support import command, edit_params, new_project, policies, ratecraft, report_of

LINK = '<a href="x">'
SCRIPT, FORMULA, SLASHED = "<script>alert(1)</script>", "=1+1", "a/b"


def hostile_table():
    frame = policies(5000).drop(columns=["true_mean"])
    frame["colour"] = frame["colour"].replace({"red": SCRIPT, "blue": FORMULA, "black": "$x_1$"})
    frame["note"] += " " + SCRIPT
    frame["make"] = frame["make"].replace({frame["make"][0]: LINK})
    frame["policy"] = "POL" + frame["policy"].astype(str)
    frame["today"] = (100 * frame["exposure"] * frame["power"] ** 0.5).mask(frame.index % 40 == 0)
    return frame.rename(columns={"town": SLASHED, "colour": FORMULA, "age": SCRIPT})


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    options = ["--target", "claims", "--exposure", "exposure", "--id", "policy", "--text", "note"]
    options += ["--geo", f"{SLASHED}:latitude,longitude", "--hierarchy", "model:make"]
    options += ["--current", "today"]
    changes = {
        "report.max_features": 7,
        "embeddings.a_b.classes": "elbow",
        "autoencoders": {
            "two": {
                "embeddings": ["a_b", "model"],
                "members": 2,
                "first_layer": {"epochs": 1},
                "categories": {"epochs": 1},
            }
        },
        "models.network.autoencoder": "two",
        "models.network.members": 2,
        "models.localglmnet.members": 2,
        "models.lasso": {
            "kind": "glm",
            "penalty": "lasso",
            "numbers": "linear",
            "features": ["power", FORMULA],
            "folds": 2,
        },
        "explanations.shap_rows": 10,
        "explanations.elimination": False,
    }
    return new_project(tmp_path_factory.mktemp("hostile"), hostile_table(), options, changes)


def test_init_guesses_roles_and_leaves_out_the_leak(project):
    data = load_params(project / "params.yaml").data
    assert data.numeric == [SCRIPT, "power", "vehicle_age"]
    assert data.categorical == [SLASHED, "make", "model", FORMULA]
    with pytest.raises(RatecraftError, match="never overwrites"):
        ratecraft(project.parent, "init", "project", "--example", "simulated")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--target claim", "no column 'claim'. Did you mean 'claims'"),
        ("--target claims --geo town", "COL:LAT,LON"),
        ("--target claims --family poison", "--family should be"),
        ("--target make", "neither numbers nor two outcomes"),
        ("--target claims --read decimals=,", "Did you mean 'decimal'"),
    ],
)
def test_a_refused_init_leaves_nothing(tmp_path, options, message):
    policies(300).to_csv(tmp_path / "table.csv")
    with pytest.raises(RatecraftError, match=message):
        ratecraft(tmp_path, "init", "project", "--data", "table.csv", *options.split())
    assert not (tmp_path / "project").exists()


def test_predict_agrees_with_the_metrics(project):
    frame, metrics = hostile_table(), json.loads((project / "reports/metrics.json").read_text())
    frame.drop(columns="claims").iloc[:, ::-1].to_csv(
        project / "new.csv", sep=";", decimal=",", index=False
    )
    test = pd.read_parquet(project / "data/scores/test.parquet")["__row__"] - 1
    champion = "blend"
    for name, options in [(champion, []), *((name, ["--model", name]) for name in metrics)]:
        ratecraft(project, "predict", "new.csv", "--out", "out.csv", *options)
        scored = pd.read_csv(project / "out.csv")
        assert scored["policy"].tolist() == frame["policy"].tolist()
        deviance = mean_poisson_deviance(frame["claims"][test], scored["prediction"][test])
        assert deviance == pytest.approx(metrics[name]["test"]["deviance"], rel=1e-8)


def test_a_failed_predict_keeps_the_earlier_output(project):
    hostile_table().head(3).to_parquet(project / "good.parquet")
    hostile_table().head(3).assign(power="fast").to_parquet(project / "bad.parquet")
    ratecraft(project, "predict", "good.parquet", "--out", "out.parquet", "--explain")
    before = pd.read_parquet(project / "out.parquet")
    output = command(
        project, "ratecraft", "predict", "bad.parquet", "--out", "out.parquet", ok=False
    )
    assert output.startswith("Error: bad.parquet, column 'power', row 1")
    pd.testing.assert_frame_equal(pd.read_parquet(project / "out.parquet"), before)
    with pytest.raises(RatecraftError, match="would overwrite"):
        ratecraft(project, "predict", "good.parquet", "--out", "good.parquet")


def test_a_copy_of_a_model_prices_away_from_its_project(project, tmp_path):
    shutil.copytree(project / "data/models/glm", tmp_path / "glm")
    rows = hostile_table().head(3)
    rows.to_parquet(tmp_path / "new.parquet")
    ratecraft(tmp_path, "predict", "new.parquet", "--model", "./glm", "--out", "out.parquet")
    expected = load_model(project, "glm").predict(rows)["prediction"]
    np.testing.assert_allclose(pd.read_parquet(tmp_path / "out.parquet")["prediction"], expected)
    with pytest.raises(RatecraftError, match="gml is not a folder"):
        load_model(project / "data/models/gml")


def test_a_glm_tariff_multiplies_out_to_its_predictions(project):
    frame = hostile_table()
    frame.loc[0, ["make", "power"]], frame.loc[1, "model"], frame.loc[2, "power"] = (
        ("new", 999),
        "new",
        1,
    )
    ratecraft(project, "export", "--model", "glm")
    file = project / "exports/tariff_glm.csv"
    expected = load_model(project, "glm").predict(frame)
    price = multiply_out(file, with_text_scores(frame, expected), {"model": "make"})
    np.testing.assert_allclose(price, expected["prediction"], rtol=1e-10)
    makes = pd.read_csv(file).query("factor == 'make'").set_index("level")
    assert makes.loc[makes["exposure"].idxmax(), ["relativity", "lower", "upper"]].tolist() == [
        1,
        1,
        1,
    ]
    assert len(pd.read_csv(project / "exports/tariff_glm_embedding_a_b.csv")) == 30


@pytest.mark.parametrize("name", ["network", "gbm", "lasso"])
def test_other_tariffs_state_the_deviance_they_lose(project, name):
    ratecraft(project, "export", "--model", name, "--out", f"{name}.xlsx")
    summary = pd.read_excel(project / f"{name}.xlsx", engine="openpyxl").set_index("item")["value"]
    test = hostile_table().iloc[
        pd.read_parquet(project / "data/scores/test.parquet")["__row__"] - 1
    ]
    prices = load_model(project, name).predict(test)
    own, parents = prices["prediction"], {"model": "make"} if name == "network" else {}
    price = multiply_out(project / f"{name}.csv", with_text_scores(test, prices), parents)
    lost = mean_poisson_deviance(test["claims"], price) - mean_poisson_deviance(test["claims"], own)
    assert summary["Deviance lost"] == pytest.approx(lost, abs=1e-9)
    assert np.corrcoef(price, own)[0, 1] > 0.8


def test_text_stays_text_in_spreadsheets_and_file_names(project):
    ratecraft(project, "export", "--model", "glm")
    cells = [
        cell
        for sheet in openpyxl.load_workbook(project / "exports/tariff_glm.xlsx")
        for row in sheet
        for cell in row
    ]
    assert {cell.data_type for cell in cells if cell.value == FORMULA} == {"s"}
    text = pd.read_csv(project / "exports/tariff_glm.csv")[["factor", "level"]].stack().dropna()
    assert (f"'{FORMULA}" in set(text), text.str.startswith("=").any()) == (True, False)
    assert sorted(path.name for path in (project / "data/graphs").glob("[!.]*")) == ["a_b", "model"]


@pytest.fixture(scope="module")
def page(project):
    address = (project / "reports/index.html").as_uri()
    with watched_page() as (page, requests):
        page.goto(address)
        page.wait_for_selector("body.drawn", timeout=180_000)
        yield page
    assert [url for url in requests if not url.startswith("data:")] == [address]


def test_the_page_follows_the_readers_questions(project, page):
    verdict, *headings = page.locator("h2").all_inner_texts()
    assert verdict.startswith(("The best model is", "The default price is"))
    assert " ".join(headings) == (
        "Models Tariff Changes to today's price Impact Calibration Explanations Data Method"
    )
    page.click("nav >> text=Data")
    assert page.locator("nav").bounding_box()["y"] == 0
    assert 0 < page.locator("h2", has_text="Data").bounding_box()["y"] < 300
    file = project / "reports/index.html"
    assert file.stat().st_size < 8e6
    assert not re.search(r"POL\d", file.read_text(encoding="utf-8"))


def test_a_chosen_factor_shows_its_values_on_hover_as_text(page):
    for factor, level in ((FORMULA, SCRIPT), ("make", LINK)):
        page.get_by_label("Factor").first.select_option(factor)
        plot = page.locator(".picker").first.locator(".plot:visible").first
        assert plot.locator(".xtitle").text_content() == factor
        ticks = plot.locator(".xtick").all_text_contents()
        plot.scroll_into_view_if_needed()
        bar = plot.locator(".bars .point").nth([tick[:9] for tick in ticks].index(level[:9]))
        bar.hover(force=True)
        assert f"{level}: " in plot.locator(".hovertext").text_content()
    assert page.locator("svg a").count() == 0


def test_every_chart_is_drawn_and_printed(page):
    unknown = "plots => (Plotly.validate(plots.flatMap(p => p.data), {}) || []).map(e => e.msg)"
    assert page.locator(".plot").evaluate_all(unknown) == []
    drawn = page.locator(".plot:has(.trace, .hm)").count()
    assert 40 < drawn == page.locator("figure").count() > 2 * page.locator("figure:visible").count()
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert page.locator("figure:visible").count() == drawn
    page.evaluate("dispatchEvent(new Event('afterprint'))")
    page.emulate_media(media="screen")


def test_todays_price_stands_in_the_leaderboard_at_the_champions_total(project, page):
    scores = pd.read_parquet(project / "data/scores/test.parquet")
    rows = hostile_table().iloc[scores["__row__"] - 1].reset_index(drop=True)
    price = rows["today"] * scores["blend"][rows["today"].notna()].sum() / rows["today"].sum()
    expected = mean_poisson_deviance(rows["claims"], price.fillna(scores["blend"]))
    cells = page.locator("tr", has_text="current (today)").first.locator("td").all_inner_texts()
    assert float(cells[2]) == pytest.approx(expected, rel=1e-4)


def test_compare_says_when_test_rows_differ(project):
    first = _load(project, "workspace")
    second = type(first)(**vars(first) | {"name": "other", "test": first.test.iloc[100:]})
    assert "test rows differ (1,000 and 900, of which 900 are shared)" in _paired(first, second)
    doubled = first.test.assign(glm=2 * first.test["glm"], gbm=first.test["gbm"] ** 2)
    changes = _paired(first, type(first)(**vars(first) | {"test": doubled})).split("equal total")[1]
    assert ("gbm" in changes, "glm" in changes) == (True, False)


SMALL = {
    "models.network.members": 1,
    "models.localglmnet.members": 1,
    "autoencoders.joint.members": 1,
    "explanations.shap_rows": 3,
}


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ("age power", "--target claims"),
        ("make colour", "--target claims --exposure exposure"),
        ("note", "--target defaulted --text note"),
        ("age start", "--target severity --weight claims"),
        ("age make", "--target profit"),
    ],
)
def test_tiny_projects_of_every_shape_run(tmp_path, columns, options):
    frame = policies(2500 if "severity" in options else 300)
    frame = frame.assign(
        defaulted=np.where(frame["claims"] > 0, "bad", "good"),
        severity=frame["amount"] / frame["claims"],
        profit=200 - frame["amount"] / 3 - 3 * frame["age"],
        start=pd.date_range("2020-01-01", periods=len(frame), freq="3D"),
    )
    named = [word for word in options.split() if word in frame]
    changes = SMALL | {"calibration.apply": "isotonic"}
    folder = new_project(
        tmp_path, frame[list({*columns.split(), *named})], options.split(), changes
    )
    metrics = json.loads((folder / "reports/metrics.json").read_text())
    for name, splits in metrics.items():
        # Amounts are recalibrated as they are fitted, with large losses capped and spread.
        balance = "capped_balance" if "severity" in options else "balance"
        assert splits["validation"][balance] == pytest.approx(1)
        scored = load_model(folder, name).predict(frame.head(3), explain=True)
        np.testing.assert_allclose(scored.filter(like="contribution_").sum(axis=1), scored["link"])
    assert "Territories" not in report_of(folder)


def test_a_pure_premium_tariff_multiplies_out(tmp_path):
    frame = policies(5000)[["amount", "claims", "exposure", "age", "make"]]
    frame["policy"] = [f"POL{number}" for number in frame.index]
    changes = {
        "data.claims": "claims",
        "autoencoders": {},
        "models": {"premium": {"kind": "frequency_severity", "large_loss": 4000}},
        "calibration.apply": "scale",
    }
    folder = new_project(tmp_path, frame, ["--target", "amount", "--exposure", "exposure"], changes)
    assert "The largest claims" in report_of(folder) and "POL" not in report_of(folder)
    ratecraft(folder, "export")
    price = multiply_out(folder / "exports/tariff_premium.csv", frame, {})
    np.testing.assert_allclose(price, load_model(folder).predict(frame)["prediction"], rtol=1e-10)


def test_help_loads_no_heavy_library(tmp_path):
    script = (
        "import sys, ratecraft.commands.cli; print({'torch', 'pandas', 'numpy'} & set(sys.modules))"
    )
    assert command(tmp_path, sys.executable, "-c", script).strip() == "set()"


@pytest.mark.parametrize("own", [False, True])
def test_only_our_own_processes_go_without_the_extras_of_libraries(project, own):
    hostile_table().head(3).to_csv(project / "three.csv", index=False)
    python = "ratecraft.load_model('.', 'gbm').predict(pandas.read_csv('three.csv'))"
    words = ["ratecraft", "predict", "three.csv", "--model", "gbm", "--out", "three.parquet"]
    call = f"sys.argv = {words}; ratecraft.commands.cli.main()" if own else python
    script = (
        "import atexit, sys, pandas, ratecraft.commands.cli;"
        f"atexit.register(lambda: print('sklearn' in sys.modules)); {call}"
    )
    assert command(project, sys.executable, "-c", script).split()[-1] == str(not own)


def test_a_model_that_left_params_prices_only_by_its_path(project, tmp_path):
    shutil.copytree(project / "data/models", tmp_path / "data/models")
    shutil.copytree(project / "data/scores", tmp_path / "data/scores")
    shutil.copy(project / "params.yaml", tmp_path)
    edit_params(tmp_path, {"models": {"other": {"kind": "glm"}}})
    for name in ("glm", None):
        with pytest.raises(RatecraftError, match=r"no longer in params\.yaml"):
            load_model(tmp_path, name)
    with pytest.raises(RatecraftError, match=r"no longer in params\.yaml"):
        ratecraft(tmp_path, "export", "--model", "glm")
    assert load_model(tmp_path / "data/models/glm").name == "glm"
