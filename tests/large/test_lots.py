"""The sample of a book, and its lots. Expected values are those of the same rows in one table."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from books import annual_policies, claims_until, days
from developing import Book as Developing
from parts import by_duckdb, by_pyarrow, in_order, like_spark, write_part
from ratecraft.books.hashing import EMPTY, hash_cells
from ratecraft.books.lots import open_lots
from ratecraft.core.errors import RatecraftError
from ratecraft.core.workers import ClusterSettings, Workers
from ratecraft.engine.chain import Chain
from ratecraft.engine.steps.clean import read_portfolio
from ratecraft.extracts.exposure import read_cover
from ratecraft.parameters.schema import Params
from ratecraft.reading.sources import Sources

ROLES = {"target": "claims", "numeric": ["age"], "categorical": ["region", "band"]}
DATED = {"id": "policy", "start": "start", "end": "end", "categorical": ["region"]}
JOINED = DATED | {
    "target": "claim_count",
    "claims_file": {"path": "claims", "amount": "paid", "date": "occurred"},
}


def params_of(data, **sections):
    content = {"data": {"path": "book"} | data, "models": {"glm": {"kind": "glm"}}}
    return Params.model_validate(content | {"device": "cpu"} | sections)


def sampled(book, claims=None, **data):
    return read_portfolio(params_of(data), Sources(given={"book": book, "claims": claims}))[0]


def yearly(size=1500):
    """Three years of each policy. Few rows are unique without their id."""
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"policy": np.tile(np.arange(size), 3)})
    frame["year"] = np.repeat([2021, 2022, 2023], size)
    frame["region"] = random.choice(["a/b", "c d", "é", None], len(frame))
    frame["band"] = random.choice(["1", "2"], len(frame))
    frame["age"] = random.integers(20, 24, len(frame)) + 0.1
    return frame.assign(claims=random.poisson(0.1 * (frame["age"] - 19)))


def layouts(folder, frame):
    other = frame.astype({"age": "float32", "claims": float, "policy": "int32"})
    return [
        write_part(folder / "one.parquet", frame),
        by_duckdb(folder / "duck", frame, "year", "band"),
        by_pyarrow(folder / "arrow", other[other.columns[::-1]], "claims"),
        like_spark(folder / "spark", frame, "region"),
    ]


@pytest.mark.parametrize("key", ["policy", None])
def test_the_sample_and_its_prices_do_not_depend_on_the_partitioning(tmp_path, key):
    params = params_of(ROLES | {"id": key, "sample": 1500})
    chains = [Chain(params, Sources(given={"book": own})) for own in layouts(tmp_path, yearly())]
    first = chains[0]
    assert first.clean().sample.book_rows == 4500 and 1497 < first.clean().sample.rows <= 1500
    for chain in chains[1:]:
        tables = (own.clean().portfolio.table for own in (chain, first))
        pd.testing.assert_frame_equal(*tables, check_dtype=False, check_exact=True)
    assert (chains[-1].fit("glm").links["test"] == first.fit("glm").links["test"]).all()


def test_a_policy_is_drawn_whole_and_a_larger_sample_holds_the_smaller(tmp_path):
    book = by_duckdb(tmp_path / "book", yearly(), "year")
    small, large = (sampled(book, **ROLES, id="policy", sample=n).frame for n in (500, 2000))
    assert set(large["policy"].value_counts()) == {3} and len(large) == 1998
    assert set(small["policy"]) < set(large["policy"])
    # Consecutive ids are drawn evenly: the mean of 666 of 1,500 has a standard error of 12.5.
    assert abs(large["policy"].mean() - 749.5) < 40


@pytest.mark.parametrize("key", [None, "policy"])
def test_like_rows_without_an_id_are_drawn_one_by_one(tmp_path, key):
    claims = np.repeat([0, 1, 0, 1], [14_000, 1000, 4000, 1000])
    frame = pd.DataFrame({"region": np.repeat(["a", "b"], [15_000, 5000]), "claims": claims})
    book = in_order(tmp_path / "book", frame.assign(policy=np.nan))
    rows = sampled(book, target="claims", categorical=["region"], id=key, sample=4000).frame
    found, due = rows.value_counts(["region", "claims"]).sort_index(), np.array([28, 2, 8, 2]) * 100
    assert len(rows) == 4000 and (abs(found - due) < 3.5 * np.sqrt(due)).all()


def test_what_cannot_be_sampled_is_refused(tmp_path):
    yearly().to_csv(tmp_path / "book.csv")
    with pytest.raises(RatecraftError, match="Save it as parquet"):
        sampled(tmp_path / "book.csv", **ROLES, sample=500)
    with pytest.raises(RatecraftError, match="one value of 'year' has 1,500 rows"):
        sampled(in_order(tmp_path / "book", yearly()), **ROLES, id="year", sample=500)


def test_a_bad_cell_of_the_sample_is_found_in_its_part(tmp_path):
    frame = yearly()
    frame.loc[1507, "claims"] = -1
    params = params_of(ROLES | {"sample": 5000})
    with pytest.raises(RatecraftError, match=r"column 'claims', row 8 of data_1\.parquet: '-1'"):
        Chain(params, Sources(given={"book": in_order(tmp_path / "book", frame)})).clean()


def test_every_spelling_that_the_join_matches_has_one_hash():
    alike = [[7], [7.0], ["007"], [" 7.00"], ["7e+00"], pa.array([7], pa.decimal128(9, 2))]
    assert len({hash_cells(pa.array(cells))[0] for cells in alike}) == 1
    long = 2**62 + 1
    hashes = [hash_cells(pa.array(own)) for own in ([long, 5], [f"0{long}", "5"], [long + 1, 5])]
    assert (hashes[0] == hashes[1]).all() and (hashes[0] == hashes[2]).tolist() == [False, True]
    for gaps in ([None, 1], [np.nan, 1], [" ", "x"], [None, "x"]):
        assert (hash_cells(pa.array(gaps)) == EMPTY).tolist() == [True, False]


def extract(size=1200):
    """Renewals, changes in mid-term and open ends; and claims of no policy and of no period."""
    random = np.random.default_rng(1)
    first = annual_policies(random, size)
    renewed = first.assign(start=first["end"], end=first["end"] + days(365))
    renewed.loc[::7, "end"] = pd.NaT
    changed = first[::5].assign(start=first["start"] + days(100))
    terms = pd.concat([first, renewed], ignore_index=True)
    claims = claims_until(random, terms, terms["start"] + days(400), 0.5)
    claims.loc[::40, "policy"] = [f"X{n}" for n in range(len(claims[::40]))]
    book = pd.concat([terms, changed], ignore_index=True)
    return book.assign(year=book["start"].dt.year), claims.assign(year=claims["occurred"].dt.year)


def outcomes(raw, data):
    table = raw.frame.assign(earned=read_cover(raw, data).earned, start=raw.dates("start")[0])
    return table.set_index(["policy", "start"])[["earned", "claim_count", "claim_amount"]]


@pytest.mark.parametrize("form", ["folder", "csv", "few"])
def test_sample_and_lots_have_the_claims_and_exposure_of_the_whole_extract(tmp_path, form):
    book, claims = extract()
    claims = claims[1:3] if form == "few" else claims
    params = params_of(JOINED)
    whole, ledger = read_portfolio(params, Sources(given={"book": book, "claims": claims}))
    due = outcomes(whole, params.data).sort_index()
    given = {"book": like_spark(tmp_path / "book", book, "year"), "claims": tmp_path / "claims.csv"}
    claims.to_csv(given["claims"], index=False)
    if form != "csv":
        given["claims"] = by_duckdb(tmp_path / "claims", claims, "year")
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    cluster = ClusterSettings(scratch=str(scratch))
    with open_lots(params.data, Sources(given=given), Workers(), cluster) as lots:
        read = [lot.read() for lot in lots]
    assert len(lots) == 4 and not any(scratch.iterdir())
    found = pd.concat(outcomes(raw, params.data) for raw, _ in read)
    pd.testing.assert_frame_equal(found.sort_index(), due)
    lines = sum(np.array([line[1:] for line in own.lines]) for _, own in read)
    np.testing.assert_allclose(lines, [line[1:] for line in ledger.lines], atol=1e-6)
    if form != "few":
        sample = outcomes(
            sampled(given["book"], given["claims"], **JOINED, sample=200), params.data
        )
        assert sample["claim_count"].sum() > 50
        pd.testing.assert_frame_equal(sample, due.loc[sample.index])


@pytest.mark.parametrize("kind", ["views", "payments", "reports"])
def test_a_lot_may_have_no_claim_of_any_form(tmp_path, kind):
    made = Developing(size=2500)
    lines = getattr(made, kind)()
    lines = lines[lines["policy"] == lines["policy"].iloc[0]].assign(peril="fire")
    data = made.data(lines) | {"path": "book", "perils": {"column": "peril"}}
    data["claims_file"] |= {"cover": "peril", "covers": ["fire"]}
    params = params_of(data)
    whole = read_portfolio(params, Sources(given={"book": made.policies, "claims": lines}))[0]
    given = {
        "book": in_order(tmp_path / "a", made.policies),
        "claims": in_order(tmp_path / "b", lines),
    }
    with open_lots(params.data, Sources(given=given), Workers(), ClusterSettings()) as lots:
        totals = sorted(lot.read()[0].frame["claim_amount"].sum() for lot in lots)
    assert totals == pytest.approx([0, 0, 0, whole.frame["claim_amount"].sum()]) and totals[-1] > 0
