"""Today's price as a prior, on books whose truth is known."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

from ratecraft.core.errors import RatecraftError
from ratecraft.core.validation import validated
from ratecraft.engine.chain import Chain
from ratecraft.evaluation.monitoring.watching import watch_rows
from ratecraft.models.anchored import HELD, STANDS_IN, TODAY
from ratecraft.models.saved import SavedModel
from ratecraft.parameters.schema import Params
from ratecraft.portfolio.table import CURRENT
from ratecraft.reading.formats import from_frame
from ratecraft.reading.sources import Sources
from ratecraft.starting.defaults import starting_params

ANCHORED = {"kind": "glm", "prior": "current"}
ZONES = {"a": 0.0, "b": 0.4, "c": -0.3, "d": 0.1}
FEATURES = {"numeric": ["age"], "categorical": ["zone", "use", "colour"]}


@cache
def _book(family, seed, rows, hidden, flatness):
    """Today's price knows the zone, the age and a hidden factor, and overlooks the use."""
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "zone": random.choice([*ZONES], rows),
            "use": random.choice(["home", "work"], rows),
            "colour": random.choice([*"pqrstu"], rows),
            "age": random.integers(18, 70, rows).astype(float),
            "years": random.choice([0.25, 0.5, 1.0], rows),
        }
    )
    known = frame.zone.map(ZONES) + 0.5 * (frame.age < 25) + random.normal(0, hidden, rows)
    link = known + 0.5 * (frame.use == "work")
    known *= flatness
    if family == "bernoulli":
        frame["truth"], frame["today"] = expit(link - 1.5), expit(known - 1.2)
        return frame.assign(y=random.binomial(1, frame.truth))
    if family == "gaussian":
        return frame.assign(truth=100 * link, today=100 * known, y=random.normal(100 * link, 150))
    frame["truth"], frame["today"] = (own * frame.years for own in np.exp([link, known + 6]))
    counts = random.poisson(frame.truth)
    outcomes = {"poisson": counts, "tweedie": random.gamma(2 * counts, 0.5)}
    return frame.assign(y=outcomes.get(family, random.gamma(2, frame.truth / 2)))


def book(family="poisson", seed=0, rows=8000, hidden=0.3, flatness=1.0):
    return _book(family, seed, rows, hidden, flatness).copy()


def chain(frame, family="poisson", data=None, models=None, **more):
    timed = {"exposure": "years"} if family not in ("bernoulli", "gaussian") else {}
    own = {"path": "book", "target": "y", "family": family, "current": "today"} | FEATURES | timed
    content = {"data": own | (data or {}), "models": models or {"anchored": ANCHORED}} | more
    return Chain(validated(Params, content, "params.yaml"), Sources(given={"book": frame}))


def score(made, frame, name="anchored", **options):
    return made.calibrate(name).thing.score(from_frame(frame), **options)


def change(made, factor):
    term = {term.name: term for term in made.fit("anchored").model.predictor.changes.terms}
    return np.ptp(term[factor].effects) if factor in term else 0.0


@pytest.mark.parametrize("family", ["poisson", "tweedie", "gamma", "bernoulli", "gaussian"])
def test_it_finds_the_change_and_keeps_what_only_todays_price_knows(family, tmp_path):
    frame = book(family)
    made = chain(frame, family, models={"anchored": ANCHORED, "glm": {"kind": "glm"}}, refit=True)
    unit = 100 if family == "gaussian" else 1
    assert change(made, "use") / unit == pytest.approx(0.5, abs=0.12)
    assert max(change(made, name) for name in ("zone", "colour", "age")) / unit < 0.15
    made.calibrate("anchored").thing.save(tmp_path)
    scored = SavedModel.load(tmp_path).score(from_frame(frame), explain=True)
    error = {name: (score(made, frame, name).prediction - frame.truth).std() for name in ["glm"]}
    assert (scored.prediction - frame.truth).std() < 0.4 * error["glm"]
    assert scored.prediction.sum() == pytest.approx(frame.y.sum(), rel=1e-6)
    assert f"contribution_{TODAY}" in scored and not scored.note.any()
    assert np.allclose(scored.filter(like="contribution_").sum(axis=1), scored.link)
    quoted = score(made, frame.drop(columns="today"))
    assert (quoted.note == STANDS_IN).all()
    assert quoted.prediction.sum() == pytest.approx(frame.y.sum(), rel=0.01)
    assert (quoted.prediction - frame.truth).std() < 1.02 * error["glm"]


def test_a_price_that_is_right_is_changed_far_less_than_a_plain_glm_would_stray():
    strays = []
    for seed in range(4):
        frame = book(seed=seed, rows=2000, hidden=0).assign(today=lambda own: 300 * own.truth)
        made = chain(frame, models={"anchored": ANCHORED, "glm": {"kind": "glm"}})
        ratios = [score(made, frame, name).prediction / frame.truth for name in ("anchored", "glm")]
        strays.append(np.log(ratios).var(axis=1))
    anchored, plain = np.mean(strays, axis=0)
    assert anchored < plain / 4


@pytest.mark.parametrize(("flatness", "power"), [(0.5, 2.0), (-1.0, -1.0)])
def test_a_price_that_is_too_flat_or_points_the_wrong_way_gets_its_power(flatness, power):
    model = chain(book(flatness=flatness)).fit("anchored").model.predictor
    assert model.power == pytest.approx(power, abs=0.25)


def test_a_price_that_is_noise_does_no_harm():
    frame = book()
    frame["today"] = frame.years * np.random.default_rng(1).lognormal(5, 0.5, len(frame))
    made = chain(frame, models={"anchored": ANCHORED, "glm": {"kind": "glm"}})
    own, plain = (
        (score(made, frame, name).prediction - frame.truth).std() for name in ("anchored", "glm")
    )
    assert own < 1.05 * plain


def test_a_tariff_is_recovered_from_its_prices_and_stands_in_for_gaps():
    frame = book(hidden=0)
    gaps = frame.assign(today=frame.today.mask(frame.index % 3 == 0))
    gaps.loc[:5, "today"] = 0
    made = chain(gaps)
    model = made.fit("anchored").model
    tabled = model.predictor.recovered.link(model.cleaner.apply(from_frame(frame), [*frame]))
    assert np.allclose(np.exp(tabled) * frame.years, frame.today, rtol=0.005)
    scored = score(made, gaps)
    assert ((scored.note == STANDS_IN) == ~(gaps.today > 0)).all()
    assert np.allclose(scored.prediction, score(made, frame).prediction, rtol=0.005)


def test_a_slip_of_the_decimal_point_is_held_and_noted():
    frame = book()
    made, row = chain(frame), frame.head(1)
    usual, slipped = (score(made, row.assign(today=row.today * k)).iloc[0] for k in (1, 1e4))
    assert slipped.note == HELD and 3 < slipped.prediction / usual.prediction < 30


def dated(frame):
    start = pd.Timestamp("2022") + pd.to_timedelta(frame.index.to_series() % 700, unit="D")
    end = start + pd.to_timedelta((365 * frame.years).round(), unit="D")
    lapsed = (start + (end - start) / 2).dt.floor("D").where(frame.index % 4 == 0)
    return frame.assign(start=start, end=end, lapsed=lapsed).drop(columns="years")


DATES = {"exposure": None, "start": "start", "end": "end", "cancelled": "lapsed"}
READINGS = {
    "per unit": ("poisson", lambda f: f.assign(today=f.today / f.years), {}),
    "offset": ("poisson", lambda f: f.assign(k=1 + f.index % 3), {"offset": "k"}),
    "written": ("poisson", dated, DATES),
    "refunded": (
        "poisson",
        lambda f: dated(f).assign(today=f.today / (1 + (f.index % 4 == 0))),
        DATES,
    ),
    "percent": ("bernoulli", lambda f: f.assign(today=100 * f.today), {}),
    "score": ("bernoulli", lambda f: f.assign(today=600 - 30 * logit(f.today)), {}),
    "trials": (
        "bernoulli",
        lambda f: f.assign(n=(n := 1 + f.index % 5), today=f.today * n),
        {"trials": "n"},
    ),
    "years": (
        "poisson",
        lambda f: f.assign(year=2020 + f.index % 3, today=f.today * 1.2 ** (f.index % 3)),
        {"calendar": "year"},
    ),
}


@pytest.mark.parametrize("case", READINGS)
def test_scoring_reads_the_column_as_fitting_did(case):
    family, alter, data = READINGS[case]
    frame = alter(book(family, rows=1500))
    prepared = chain(frame, family, data).clean()
    for cleaner, rows in [(prepared.cleaner, prepared.portfolio), prepared.for_refit()]:
        read = cleaner.apply(from_frame(frame), [CURRENT])[CURRENT]
        assert np.allclose(read[rows.table.index], rows.table[CURRENT])
    if case not in ("offset", "score"):
        # However it is stated, it is the same price.
        plain = book(family, rows=1500)
        link = logit(plain.today) if family == "bernoulli" else np.log(plain.today / plain.years)
        assert (read - link).std() < 0.02


def test_test_rows_move_neither_the_changes_nor_the_recovered_tariff():
    frame = book(rows=2000)
    test = chain(frame).clean().portfolio.part("test").table.index
    altered = frame.copy()
    altered.loc[test, ["today", "y"]] *= 3
    first, second = (
        score(chain(own), frame.drop(columns="today")).prediction for own in (frame, altered)
    )
    assert first.equals(second)


def test_monitor_says_when_the_column_is_gone_and_is_quiet_otherwise():
    model, later = chain(book()).calibrate("anchored").thing, book(seed=1, rows=3000)
    for rows, expected in [(later, False), (later.drop(columns="today"), True)]:
        checks = watch_rows(model, [from_frame(rows)]).table()
        alerts = checks["message"][checks["alert"]]
        assert len(alerts) >= expected == any(STANDS_IN in text for text in alerts)
        assert expected or alerts.empty


def test_the_report_gives_the_changes_and_the_lead_without_the_column():
    models = {"anchored": ANCHORED, "glm": {"kind": "glm"}}
    models["blend"] = {"kind": "blend", "models": ["anchored", "glm"]}
    frame = book(rows=3000)
    made = chain(
        frame,
        models=models,
        explanations={"shap": "all", "shap_rows": 5},
        pricing={"change": 0},
        choice={"folds": 2},
    )
    report = made.report()
    page = report.page.split("<script>")[0]
    assert "The change, with 95% intervals" in page and "as on a new quote" in page
    assert CURRENT not in page and "they also chose the model" in page
    rows = frame.loc[report.test.table.index].drop(columns="today")
    stand_in = report.results.models["blend"]["stand_in"]["prediction"]
    assert np.allclose(stand_in, score(made, rows, "blend").prediction)


def test_the_blend_does_not_outvote_it_by_the_number_of_models_that_agree():
    def weight(copies):
        models = {f"glm{n}": {"kind": "glm"} for n in range(copies)} | {"anchored": ANCHORED}
        models["blend"] = {"kind": "blend", "models": [*models]}
        return chain(book(rows=1500), models=models).fit("blend").model.predictor.weights

    assert weight(4)["anchored"] == pytest.approx(weight(1)["anchored"], abs=0.1)


def test_the_report_says_so_where_no_change_is_needed():
    frame = book(rows=600).assign(today=lambda own: own.truth, zone="a", use="home", colour="p")
    frame["age"] = frame.index % 2
    page = chain(pd.concat([frame, frame.assign(age=1 - frame.age)])).report().page
    assert "No factor needs a change" in page


def test_a_new_project_has_it_only_with_todays_price():
    data = {"path": "book", "target": "y", "family": "poisson"} | FEATURES
    assert "anchored" not in starting_params(data, 1000)["models"]
    content = starting_params(data | {"current": "today"}, 1000)
    assert content["models"]["anchored"] == ANCHORED
    assert "anchored" in content["models"]["blend"]["models"]
    del content["models"]["anchored"]
    assert "anchored" not in validated(Params, content, "").models["blend"].models


@pytest.mark.parametrize(
    ("model", "data", "words"),
    [
        (ANCHORED, {"current": None}, "data.current"),
        (ANCHORED | {"penalty": "lasso"}, {}, "penalty: auto"),
        (ANCHORED | {"factors": {"age": {"monotone": "increasing"}}}, {}, "could not hold"),
        (ANCHORED | {"factors": {"use": {"control": True}}}, {}, "could not hold"),
        ({"kind": "network", "glm": ANCHORED}, {}, "Remove glm.prior"),
        ({"kind": "frequency_severity", "frequency": ANCHORED}, {}, "together"),
    ],
)
def test_what_could_not_hold_is_refused(model, data, words):
    with pytest.raises(RatecraftError, match=words):
        chain(book(), data=data, models={"anchored": model})


def test_a_handful_of_prices_is_refused():
    frame = book(rows=500)
    with pytest.raises(RatecraftError, match=r"models\.anchored.*at least 20"):
        chain(frame.assign(today=frame.today.head(10))).fit("anchored")


def test_a_rule_elsewhere_keeps_it_from_being_the_default_and_its_own_shape_the_changes():
    bands = {"factors": {"age": {"bands": [30, 50]}}}
    frame = book(rows=2000)
    made = chain(frame, models={"anchored": ANCHORED, "glm": {"kind": "glm"} | bands})
    assert made.champion() == "glm"
    fixed = {"factors": {"use": {"base": "home", "fixed": {"work": 1.1}}}}
    assert change(chain(frame, models={"anchored": ANCHORED | fixed}), "use") == pytest.approx(
        np.log(1.1)
    )
