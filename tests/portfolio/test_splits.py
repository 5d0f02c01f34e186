"""Splits that are workable with few periods and with rare events."""

import numpy as np
import pandas as pd
import pytest

from ratecraft import RatecraftError
from ratecraft.portfolio.table import SPLIT
from support import cleaned

ROLES = {"target": "y", "numeric": ["x"]}


def table(periods=10, rows=2000, events=400, seed=0):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame({"year": 2024 - np.arange(rows) % periods, "x": random.random(rows)})
    return frame.assign(y=1 * (random.permutation(rows) < events), customer=frame.index // 4)


def parts(frame, column, **options):
    split = cleaned(frame, **ROLES, **options).portfolio.table[SPLIT]
    return frame[column].groupby(split, observed=False).agg(set).to_dict()


@pytest.mark.parametrize(
    ("periods", "validation", "test", "last_trained"),
    [
        (10, {2022}, {2023, 2024}, 2021),
        (4, {2023}, {2024}, 2022),
        (3, {2023}, {2024}, 2023),
        (2, {2023}, {2024}, 2023),
        (1, {2024}, {2024}, 2024),
    ],
)
def test_whole_years_are_split_in_order(periods, validation, test, last_trained):
    found = parts(table(periods), "year", split={"method": "time", "column": "year", "test": 0.21})
    assert (found["validation"], found["test"]) == (validation, test)
    assert max(found["train"]) == last_trained


def test_a_few_large_groups_stay_whole():
    found = parts(table(4), "year", split={"method": "group", "column": "year"})
    assert sorted(map(len, found.values())) == [1, 1, 2]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    "split",
    [
        {},
        {"method": "stratified"},
        {"method": "group", "column": "customer"},
        {"method": "time", "column": "x"},
    ],
)
def test_rare_events_reach_training_and_validation(split, seed):
    frame = table(events=6 if "x" in split.values() else 3, seed=seed)
    found = parts(frame, "y", split=split, seed=seed)
    assert found["train"] == found["validation"] == {0, 1}
    if split.get("method") == "group":
        assert sum(map(len, parts(frame, "customer", split=split, seed=seed).values())) == 500


def test_events_in_one_group_alone_are_shared_out():
    frame = table(4, events=0)
    frame.loc[[0, 4, 8, 12, 16], "y"] = 1
    for seed in range(4):
        found = parts(frame, "y", split={"method": "group", "column": "year"}, seed=seed)
        assert found["train"] == found["validation"] == {0, 1}


def test_rare_events_among_counted_rows():
    frame = table(rows=100, events=0).assign(n=50)
    frame.loc[0, ["y", "n"]] = 1, 3
    for seed in range(4):
        portfolio = cleaned(frame, **ROLES, weight="n", weight_kind="count", seed=seed).portfolio
        assert all(portfolio.part(part).target.any() for part in ("train", "validation"))


def test_a_new_draw_leaves_the_test_rows_where_they_were():
    frame = table()
    split = cleaned(frame, **ROLES).portfolio.table[SPLIT]
    again = cleaned(frame.assign(y=frame["y"] * (split != "validation")), **ROLES)
    assert (again.portfolio.table[SPLIT] == "test").equals(split == "test")
    assert again.portfolio.part("validation").target.any()


def test_one_event_is_refused_without_advice_that_was_taken():
    with pytest.raises(RatecraftError, match="Bring more rows") as refusal:
        cleaned(table(events=1), **ROLES, split={"method": "stratified"})
    assert "stratified" not in str(refusal.value)
