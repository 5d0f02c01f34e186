"""What the report gives over every row. Expected values are sums of the files and of `predict`."""

import numpy as np
import pandas as pd
import pytest
from sampled import COUNTS, PLAIN, in_memory, motor, prices, sampled

from ratecraft.evaluation.whole_book import PRICE

BOOK = motor()
QUICK = {"explanations": {"rows": 50}, "report": {"max_features": 1}}


def test_the_rows_claims_and_premiums_of_the_whole_book(tmp_path):
    lines = BOOK.loc[BOOK.index.repeat(BOOK["claims"]), ["line"]]
    claims = pd.concat([lines, pd.DataFrame({"line": [-1, -2]})], ignore_index=True)
    claims["paid"] = np.random.default_rng(0).lognormal(6, 1, len(claims)).round(2)
    book = BOOK.assign(policy=BOOK["line"])
    data = COUNTS | {"target": "claim_amount", "family": "tweedie", "id": "policy"}
    data |= {"claims_file": {"path": "claims", "amount": "paid", "id": "line", "large_loss": 3000}}
    pricing = {"change": 0.04, "caps": {"up": 0.1, "down": 0.1}, "rounding": 0.01}
    chain = sampled(
        tmp_path, book, data | {"current": "today"}, PLAIN, claims, pricing=pricing, **QUICK
    )
    report, whole = chain.report(), in_memory(chain, book, claims)
    tables, model = report.results.portfolio, chain.calibrate("m").thing

    pd.testing.assert_frame_equal(tables["book_claims"], whole.clean().tables["claims"])
    assert tables["book_claims"]["amount"][0] == pytest.approx(claims["paid"].sum())
    read, *dropped, used = tables["book_rows"]["rows"]
    assert (read, sum(dropped), used) == (
        2000,
        (book["years"] == 0).sum(),
        (book["years"] > 0).sum(),
    )

    rows = book.assign(expected=prices(model, book)).query("years > 0")
    due = rows.groupby("car")["expected"].sum()
    found = tables["book_observed"].set_index(["feature", "segment"])
    np.testing.assert_allclose(found["expected"]["car"], due)
    assert found["observed"][PRICE].sum() == pytest.approx(due.sum())

    totals, renewing = report.results.review["totals"].iloc[0], book.query("today > 0")
    charged = prices(model, renewing, "premium").sum()
    assert model.pricing.factor == pytest.approx(
        whole.calibrate("m").thing.pricing.factor, rel=1e-8
    )
    assert (totals["rows"], totals["charged"]) == (len(renewing), pytest.approx(charged))
    assert charged == pytest.approx(1.04 * renewing["today"].sum(), rel=1e-5)
    assert "The book has 2,000 rows" in report.page and "from a sample of 900 rows" in report.page


def test_the_long_run_rate_is_that_of_every_row(tmp_path):
    data = COUNTS | {"target": "event", "family": "bernoulli", "exposure": None}
    chain = sampled(tmp_path, BOOK, data, PLAIN, calibration={"long_run_rate": 0.1})
    assert prices(chain.calibrate("m").thing, BOOK).mean() == pytest.approx(0.1, rel=1e-9)
