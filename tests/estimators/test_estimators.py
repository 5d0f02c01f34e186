"""The estimators under scikit-learn's own checks and tools, and on a known truth."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from sklearn.compose import ColumnTransformer
from sklearn.linear_model import PoissonRegressor
from sklearn.metrics import d2_tweedie_score
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import Pipeline
from sklearn.utils.estimator_checks import check_estimator

from ratecraft.estimators import GraphEmbedder, TariffClassifier, TariffRegressor
from support import policies

A_PRECISION = {
    "check_sample_weight_equivalence_on_dense_data": (
        "A weight is the precision of a row. Copies of a row would be dealt to different folds, "
        "and would count as further evidence for a band."
    )
}


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize(
    ("estimator", "exceptions"),
    [
        (TariffRegressor(), A_PRECISION),
        (TariffClassifier(), A_PRECISION),
        (GraphEmbedder(dimensions=2, walks=2), {}),
    ],
    ids=["regressor", "classifier", "embedder"],
)
def test_scikit_learn_accepts_them(estimator, exceptions):
    results = check_estimator(estimator, expected_failed_checks=exceptions, on_fail=None)
    failed = {own["check_name"]: own["exception"] for own in results if own["status"] == "failed"}
    assert failed == {}
    assert sum(own["status"] == "passed" for own in results) > 40


@pytest.fixture(scope="module")
def book():
    random = np.random.default_rng(0)
    X = pd.DataFrame(
        {"cover": random.choice(["a", "b"], 8000), "age": random.uniform(20, 80, 8000)}
    )
    exposure = random.uniform(0.1, 1, len(X)) * np.where(X["cover"] == "a", 1, 0.5)
    return X, random.poisson(exposure * np.where(X["cover"] == "a", 0.5, 1.5)), exposure


QUOTES = pd.DataFrame({"cover": ["a", "b"], "age": 50.0})


def test_exposure_and_weighted_rates_both_find_the_truth(book):
    X, claims, exposure = book
    totals = TariffRegressor().fit(X, claims, exposure=exposure)
    rates = TariffRegressor().fit(X, claims / exposure, sample_weight=exposure)
    for model in (totals, rates, pickle.loads(pickle.dumps(totals))):
        np.testing.assert_allclose(model.predict(QUOTES), [0.5, 1.5], rtol=0.07)
        assert model.predict(X, exposure).sum() == pytest.approx(claims.sum())
    expected = d2_tweedie_score(
        claims / exposure, totals.predict(X), sample_weight=exposure, power=1
    )
    assert totals.score(X, claims, exposure=exposure) == pytest.approx(expected)
    assert totals.tables()["cover"]["relativity"].max() == pytest.approx(3, rel=0.1)
    polars = TariffRegressor().fit(pl.from_pandas(X), claims, exposure=exposure)
    np.testing.assert_allclose(polars.predict(pl.from_pandas(QUOTES)), totals.predict(QUOTES))


def test_a_search_routes_the_exposure_through_a_pipeline(book):
    X, claims, exposure = book
    with sklearn.config_context(enable_metadata_routing=True):
        tariff = TariffRegressor().set_fit_request(exposure=True)
        tariff.set_score_request(exposure=True, sample_weight=True)
        flat = {"cover": {"groups": {"both": ["a", "b"]}}}
        search = GridSearchCV(Pipeline([("t", tariff)]), {"t__factors": [flat, None]}, cv=2)
        search.fit(X, claims, exposure=exposure)
    assert search.best_params_ == {"t__factors": None}
    np.testing.assert_allclose(search.predict(QUOTES), [0.5, 1.5], rtol=0.07)


def test_a_score_that_lacks_the_exposure_of_the_fit_says_so(book):
    X, y, exposure = (own[:600] for own in book)
    with pytest.warns(UserWarning, match="scored without one"):
        cross_val_score(
            TariffRegressor(interactions=None), X, y, cv=2, params={"exposure": exposure}
        )


def test_numbers_that_come_as_objects_are_numbers(book):
    X, y = (own[:600] for own in book[:2])
    X = X.assign(age=X["age"].where(X.index > 5))
    y = y + (X["age"] > 60)
    objects = X.astype(object).where(X.notna(), None)
    prices = [
        TariffRegressor(interactions=None).fit(own, y).predict(own)
        for own in (X, objects, objects.to_numpy())
    ]
    np.testing.assert_allclose(prices[1:], [prices[0]] * 2)


@pytest.mark.parametrize("columns", ["code", pd.Index(["code"]), np.array([1]), [False, True]])
def test_categories_are_named_in_any_of_scikit_learns_ways(columns):
    X = pd.DataFrame({"age": np.arange(300.0), "code": [10, 20, 30] * 100})
    tariff = TariffRegressor(categorical=columns, interactions=None).fit(X, [1, 5, 2] * 100)
    assert {"10", "20", "30"} <= set(tariff.tables()["code"]["level"])


def test_the_classifier_gives_the_shares_of_its_labels(book):
    X = book[0]
    bad = np.random.default_rng(1).random(len(X)) < np.where(X["cover"] == "a", 0.1, 0.7)
    model = TariffClassifier().fit(X, np.where(bad, "late", "good"))
    np.testing.assert_allclose(model.predict_proba(QUOTES)[:, 1], [0.1, 0.7], atol=0.025)
    assert model.predict(QUOTES).tolist() == ["good", "late"]


def test_near_towns_get_near_vectors_and_a_new_town_is_placed():
    frame = policies(2000, 60)
    places = ["town", "latitude", "longitude"]
    embedder = GraphEmbedder("town", coordinates=places[1:], dimensions=8)
    steps = [("towns", ColumnTransformer([("g", embedder, places)])), ("glm", PoissonRegressor())]
    fitted = Pipeline(steps).fit(frame, frame["claims"])["towns"].named_transformers_["g"]
    towns = frame[places].drop_duplicates("town")
    vectors, degrees = fitted.transform(towns), towns[places[1:]].to_numpy()
    apart = [np.linalg.norm(own[:, None] - own, axis=2).ravel() for own in (vectors, degrees)]
    assert np.corrcoef(*apart)[0, 1] > 0.6
    np.testing.assert_allclose(
        fitted.transform(towns.assign(town="new")[:1]), vectors[:1], atol=1e-3
    )
    assert not fitted.transform(towns.assign(town="new", latitude=np.nan)[:1]).any()


@pytest.mark.parametrize(
    ("estimator", "more", "message"),
    [
        (TariffRegressor("binomial"), {}, "use TariffClassifier"),
        (TariffRegressor("gamma"), {}, "gamma family cannot fit. Keep only the claims"),
        (TariffRegressor("gaussian"), {"exposure": 1}, "Give it as sample_weight"),
        (TariffRegressor(categorical=["agee"]), {}, "Did you mean 'age'"),
        (TariffRegressor(), {"exposure": np.zeros(8000)}, "an outcome but no exposure"),
        (TariffRegressor(), {"exposure": np.ones(3)}, "each of 8000 rows"),
    ],
)
def test_bad_input_is_a_value_error_with_a_remedy(book, estimator, more, message):
    with pytest.raises(ValueError, match=message):
        estimator.fit(*book[:2], **more)
