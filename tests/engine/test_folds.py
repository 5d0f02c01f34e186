"""The blend's weights and the champion from folds of the learning rows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from ratecraft.core.validation import validated
from ratecraft.engine.chain import Chain
from ratecraft.engine.values import FOLDS
from ratecraft.parameters.schema import Params
from ratecraft.portfolio.table import ID
from ratecraft.project.store import _read_fitted, write_fitted
from ratecraft.reading.sources import Sources
from ratecraft.starting.defaults import starting_params

DATA = {"path": "book", "target": "amount", "family": "tweedie", "id": "policy"}
DATA |= {"categorical": ["zone", "noise"]}
PLAIN = {"kind": "glm", "penalty": "none"}
MODELS = {"right": PLAIN | {"features": ["zone"]}, "wrong": PLAIN | {"features": ["noise"]}}
BLENDED = MODELS | {"blend": {"kind": "blend", "models": [*MODELS]}}


def book(seed=0, rows=3000):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame({name: random.choice([*"abc"], rows) for name in DATA["categorical"]})
    counts = random.poisson(frame.zone.map({"a": 0.1, "b": 0.2, "c": 0.4}))
    return frame.assign(policy=np.arange(rows) // 2, amount=random.gamma(counts, 1000))


def chain(frame, folds=3, models=BLENDED, **more):
    content = {"data": DATA, "models": models, "choice": {"folds": folds}} | more
    return Chain(validated(Params, content, "params.yaml"), Sources(given={"book": frame}))


def test_each_link_is_that_of_a_fit_without_the_rows_policy(tmp_path):
    frame = book()
    made = chain(frame, split={"method": "group", "column": "policy"})
    learning = made.clean().portfolio.part("train", "validation")
    folds, rows = learning.folds(3, seed=1), frame.loc[learning.table.index]
    assert pd.Series(folds).groupby(learning.table[ID].to_numpy()).nunique().max() == 1
    training = rows.index.isin(made.clean().portfolio.part("train").table.index)
    write_fitted(made.fit("right"), tmp_path)
    for fold in range(3):
        family = sm.families.Tweedie(var_power=1.5)
        peer = smf.glm("amount ~ zone", rows[training & (folds != fold)], family=family).fit()
        links = _read_fitted(tmp_path).links[FOLDS][folds == fold]
        assert np.allclose(np.exp(links), peer.predict(rows[folds == fold]), rtol=1e-4)


def with_a_loss(frame, split, size):
    """On a row that the wrong model happens to price above the right one."""
    made = chain(frame, None)
    apart = made.fit("wrong").links[split] - made.fit("right").links[split]
    row = made.clean().portfolio.part(split).table.index[np.argmax(apart)]
    return frame.assign(amount=frame.amount.mask(frame.index == row, size))


def test_a_loss_that_sways_the_validation_rows_does_not_sway_the_folds():
    frames = [with_a_loss(book(seed), "validation", 30_000) for seed in range(3)]
    for folds, champion in [(None, "wrong"), (3, "right")]:
        assert [chain(own, folds, MODELS).champion() for own in frames] == [champion] * 3
    by_rows, by_folds = (
        np.mean([chain(own, folds).fit("blend").model.predictor.weights["right"] for own in frames])
        for folds in (None, 3)
    )
    assert by_rows < 0.52 < 0.6 < by_folds


def test_test_rows_have_no_say_and_no_member_changes():
    frame = book()
    first, second = chain(frame), chain(with_a_loss(frame, "test", 1e7))
    assert first.fit("blend").tables["weights"].equals(second.fit("blend").tables["weights"])
    without = chain(frame, None).fit("right").links
    assert FOLDS not in without
    assert np.array_equal(without["test"], first.fit("right").links["test"])
    page = first.report().page.split("<script>")[0]
    assert "weights of blend, from 3 folds of the learning rows" in page


def test_a_fold_that_cannot_be_fitted_leaves_the_choice_to_the_validation_rows(capsys):
    frame = book()
    lone = chain(frame).clean().portfolio.part("train").table.index[0]
    frame["size"] = np.where(frame.index == lone, 99.0, frame.index % 5)
    banded = {"kind": "glm", "factors": {"size": {"bands": [50]}}}
    models = BLENDED | {"wrong": banded}
    made = chain(frame, models=models, data=DATA | {"numeric": ["size"]})
    assert not made.fit("blend").tables["weights"]["folded"].any()
    assert "wrong cannot be fitted on every fold" in capsys.readouterr().err
    assert made.champion() == "wrong"


@pytest.mark.parametrize(
    ("family", "rows", "folds"),
    [("tweedie", 50_000, 3), ("gamma", 900, 3), ("tweedie", 700_000, None), ("poisson", 900, None)],
)
def test_a_new_project_has_folds_for_amounts_where_they_are_affordable(family, rows, folds):
    assert starting_params(DATA | {"family": family}, rows)["choice"] == {"folds": folds}
