"""Evidence from every row: `split.folds`."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from sklearn.metrics import mean_poisson_deviance
from statsmodels.api import families

from ratecraft import RatecraftError
from ratecraft.commands import compare
from ratecraft.core.validation import validated
from ratecraft.engine.chain import Chain
from ratecraft.engine.champion import headline_metrics
from ratecraft.engine.values import OUT_OF_FOLD
from ratecraft.parameters.schema import Params
from ratecraft.portfolio.table import COPIES, FOLD, ROW, SPLIT
from ratecraft.project import paths
from ratecraft.project.creating import lay_down
from ratecraft.reading.sources import Sources
from ratecraft.report.results import BY_FOLD
from support import MOTOR, policies, report_of, run_stages

PLAIN = {"kind": "glm", "penalty": "none"}
DATA = {"path": "book", "target": "claims", "id": "policy", "categorical": ["zone", "noise"]}
MODELS = {"right": PLAIN | {"features": ["zone"]}, "wrong": PLAIN | {"features": ["noise"]}}


def book(seed=0, rows=1200):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame({name: random.choice([*"abc"], rows) for name in DATA["categorical"]})
    claims = random.poisson(frame.zone.map({"a": 0.2, "b": 0.4, "c": 0.8}))
    return frame.assign(policy=np.arange(rows) // 2, claims=claims, today=0.5)


def chain(frame, split=None, **more):
    content = {"data": DATA, "models": MODELS, "split": {"folds": 3} | (split or {})} | more
    params = validated(Params, content, "params.yaml")
    return Chain(params, Sources(given={params.data.path: frame}))


def folds_of(made):
    return made.pooled().rows.table[FOLD].sort_index()


def test_each_price_is_that_of_a_fit_without_the_rows_policy():
    frame = book()
    made, plain = chain(frame), chain(frame, {"folds": None})
    assert folds_of(made).index.equals(frame.index)
    assert folds_of(made).groupby(frame.policy).nunique().max() == 1
    expected = []
    for fold in made.folds():
        split = fold.clean().portfolio.table[SPLIT]
        assert split.groupby(frame.policy).nunique().max() == 1
        peer = smf.glm("claims ~ zone", frame[split == "train"], family=families.Poisson()).fit()
        expected.append(peer.predict(frame[split == "test"]))
    expected, tables = pd.concat(expected), made.calibrate("right").tables
    assert np.allclose(tables[OUT_OF_FOLD]["prediction"], expected, rtol=1e-5)
    metrics = headline_metrics(made.params, tables)
    deviance = mean_poisson_deviance(frame.claims[expected.index], expected)
    assert metrics.loc[OUT_OF_FOLD, "deviance"] == pytest.approx(deviance)
    before = plain.calibrate("right").tables
    assert metrics.drop(OUT_OF_FOLD).equals(headline_metrics(plain.params, before))
    # Five times the rows leave the root of a fifth of the margin.
    margins = [own["tests"]["margin"][0] for own in (tables, before)]
    assert margins[0] / margins[1] == pytest.approx(0.2**0.5, rel=0.2)


def all_that_learns():
    """A portfolio of amounts, and settings with one of each thing that is fitted."""
    frame, random = policies(1500, 12), np.random.default_rng(0)
    frame["claims"] = random.poisson(0.4, len(frame))
    frame["amount"] = random.gamma(frame.claims, 1000) * random.lognormal(0, 1, len(frame))
    frame["year"] = random.integers(2018, 2023, len(frame))
    frame["age"] = frame.age.mask(random.random(len(frame)) < 0.1)
    data = MOTOR | {"path": "data/raw/book.parquet", "target": "amount", "family": "tweedie"}
    data |= {"claims": "claims", "year": "year", "large_losses": "auto"}
    data["trend"] = {"annual": "auto", "to": "2024-07-01"}
    network = {"kind": "network", "members": 1, "epochs": 2, "hidden": [4], "autoencoder": "start"}
    models = {
        "tariff": {"kind": "glm", "features": ["age", "make", "town"], "embeddings": ["town"]},
        "gbm": {"kind": "gbm", "rounds": 10},
        "network": network,
    }
    return frame, {
        "data": data,
        "device": "cpu",
        "split": {"method": "stratified", "folds": 2},
        "clean": {"transforms": {"make": {"groups": 2}}},
        "graphs": {"town": {"kind": "neighbours", "column": "town"}},
        "embeddings": {"town": {"graph": "town", "dimensions": 2}},
        "autoencoders": {"start": {"members": 1, "categories": {"epochs": 1}}},
        "models": models | {"blend": {"kind": "blend", "models": [*models]}},
        "calibration": {"apply": "scale"},
        "explanations": {"rows": 50},
        "report": {"max_features": 1},
    }


@pytest.fixture(scope="module")
def learner():
    frame, content = all_that_learns()
    return chain(frame, **content)


@pytest.mark.parametrize("number", [1, 2])
def test_a_folds_outcomes_have_no_say_in_its_prices_or_its_champion(learner, number):
    (frame, content), random = all_that_learns(), np.random.default_rng(number)
    own = (folds_of(learner) == number).to_numpy()
    frame.loc[own, "claims"] = claims = random.poisson(0.1 * (frame.year[own] - 2017))
    frame.loc[own, "amount"] = claims * random.lognormal(9, 2, own.sum())
    changed = chain(frame, **content)
    assert folds_of(changed).equals(folds_of(learner))
    before, after = (made.folds()[number - 1] for made in (learner, changed))
    for name in content["models"]:
        assert after.held_out(name)["methods"].equals(before.held_out(name)["methods"])
    assert after.champion() == before.champion()
    others = [made.folds()[2 - number].clean().cleaner for made in (learner, changed)]
    assert others[0].losses.perils[0].threshold != others[1].losses.perils[0].threshold


def test_the_stages_give_the_figures_of_the_chain_in_memory(learner, tmp_path, monkeypatch):
    frame, content = all_that_learns()
    lay_down(tmp_path, content, {content["data"]["path"]: frame.to_parquet})
    run_stages(tmp_path)
    metrics = json.loads((tmp_path / paths.METRICS).read_text())
    scores = pd.read_parquet(tmp_path / paths.FOLD_PREDICTIONS)
    assert sorted(scores[ROW]) == list(range(1, len(frame) + 1))
    for name in content["models"]:
        tables = learner.calibrate(name).tables
        assert np.allclose(scores[name], tables[OUT_OF_FOLD]["prediction"], rtol=1e-9)
        expected = headline_metrics(learner.params, tables).loc[OUT_OF_FOLD]
        assert metrics[name][OUT_OF_FOLD] == pytest.approx(expected.to_dict())
    assert "rest on every row" in report_of(tmp_path)
    run = compare._load(tmp_path, compare.WORKSPACE)
    assert len(run.out_of_fold.test) == len(frame)
    assert "out-of-fold deviance" in compare._paired(run, run)
    assert "Only one of the runs" in compare._paired(run, compare.replace(run, out_of_fold=None))


def test_where_the_folds_choose_otherwise_each_row_is_judged_on_its_own_folds_choice():
    frame = book(1).assign(claims=np.random.default_rng(1).poisson(0.5, 1200))
    more = {"data": DATA | {"current": "today"}, "pricing": {"change": 0.0}}
    made = chain(frame, {"folds": 5}, **more)
    report = made.report()
    chosen, (rows, scored) = report.results.fold_champions, report.out_of_fold
    assert set(chosen) == {*MODELS}
    for number, name in enumerate(chosen, 1):
        own = (rows.table[FOLD] == number).to_numpy()
        assert np.array_equal(scored[BY_FOLD].prediction[own], scored[name].prediction[own])
    board = report.results.portfolio["leaderboard"].set_index("model")
    assert board.loc[BY_FOLD, "difference"] == 0 != board.loc[made.champion(), "difference"]
    assert report.results.by_fold["lift"]["exposure"].sum() == len(frame)
    ratios = report.results.review["loss_ratios"]
    assert ratios["share"] @ ratios["old"] == pytest.approx(frame.claims.sum() / frame.today.sum())
    page = report.page.split("<script>")[0]
    assert "The folds chose" in page and "Test deviance" not in page


def test_groups_and_the_policies_that_move_between_them_stay_whole():
    frame = book()
    frame["region"] = np.where(frame.index < 700, 0, frame.policy % 4 + 1)
    frame.loc[1, "region"] = 3
    folds = folds_of(chain(frame, {"method": "group", "column": "region"}))
    assert folds.nunique() == 3 and folds[0] == folds[1]
    assert folds.drop(1).groupby(frame.region).nunique().max() == 1
    with pytest.raises(RatecraftError, match="only 5 groups"):
        chain(frame, {"method": "group", "column": "region", "folds": 6}).pooled()


def test_a_column_of_as_many_labels_as_folds_gives_the_folds():
    frame = book().assign(part=lambda own: own.policy % 3)
    split = {"method": "column", "column": "part", "test_values": ["0"]}
    assert pd.crosstab(folds_of(chain(frame, split)), frame.part).max().tolist() == [400] * 3
    assert chain(frame, split | {"folds": 4}).pooled().way == "policies"
    assert chain(frame.assign(part=frame.index % 3), split).pooled().way == "policies"


def test_rows_that_count_several_are_dealt_as_if_written_out():
    cells = book().groupby(["zone", "noise", "claims"]).size().reset_index(name="rows")
    data = DATA | {"id": None, "weight": "rows", "weight_kind": "count"}
    made = chain(cells, data=data)
    table = made.pooled().rows.table
    assert table.groupby(ROW)[COPIES].sum().tolist() == cells["rows"].tolist()
    assert table.groupby(FOLD)[COPIES].sum().between(350, 450).all()
    # So are the validation rows: no large cell loses a part at once, such as its rows of no claims.
    many = chain(cells.assign(rows=1000 * cells["rows"]), data=data)
    for fold in many.folds():
        own = fold.clean().portfolio.table
        shares = pd.crosstab(own[ROW], own[SPLIT], own[COPIES], aggfunc="sum", normalize="index")
        assert np.allclose(shares["validation"], 0.1 * 2 / 3, atol=0.03)


def test_what_cannot_be_done_in_folds_is_refused():
    with pytest.raises(RatecraftError, match="earlier rows from later ones"):
        chain(book(), {"method": "time", "column": "policy"})
    frame = book().assign(size=lambda own: np.where(own.index == 0, 99.0, own.index % 5))
    models = {"banded": {"kind": "glm", "factors": {"size": {"bands": [50]}}}}
    made = chain(frame, models=models, data=DATA | {"numeric": ["size"]})
    with pytest.raises(RatecraftError, match=r"^In fold \d of split.folds: models.banded"):
        [fold.held_out("banded") for fold in made.folds()]
