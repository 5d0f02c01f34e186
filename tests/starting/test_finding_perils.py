"""What `init` finds of perils and of who holds each cover."""

import numpy as np
import pytest

from books import started
from perils import book_and_claims
from ratecraft.core.errors import RatecraftError

BOOK, CLAIMS = book_and_claims(6000)
BOOK = BOOK.drop(columns="part")
OPTIONS = {"id": "policy", "exposure": "years", "claim_amount": "paid"}


def test_perils_and_covers_are_found_and_an_outcome_is_no_cover(tmp_path):
    book = BOOK.assign(
        glass_claim=BOOK["policy"].isin(CLAIMS["policy"][CLAIMS["peril"] == "glass"]),
        premium_glass=np.arange(len(BOOK)) % 2 * 30.0,
    )
    made = started(tmp_path, book, CLAIMS.rename(columns={"peril": "kind"}), **OPTIONS)
    assert made.data.large_losses == "auto"
    assert (made.data.perils.column, made.data.perils.held) == ("kind", {"theft": "theft_cover"})
    assert "who holds theft" in made.roles["theft_cover"]
    assert "'kind'" in made.roles["claim_amount"]


@pytest.mark.parametrize("options", [{"set": ["data.perils=null"]}, {"target": "claim_count"}])
def test_perils_are_not_forced(tmp_path, options):
    made = started(tmp_path, BOOK, CLAIMS, **OPTIONS | options)
    assert made.data.perils is None
    assert "theft_cover" in made.data.features


def test_columns_of_amounts_need_no_target(tmp_path):
    amounts = CLAIMS.pivot_table("paid", "policy", "peril", "sum").reset_index()
    book = BOOK.merge(amounts, how="left").rename(columns={"theft_cover": "extra"})
    options = {"perils": ["glass,theft,liability"], "held": ["Theft:extra"], "exposure": "years"}
    made = started(tmp_path, book, **options)
    assert made.portfolio.actual.sum() == pytest.approx(CLAIMS["paid"].sum())
    assert [peril.name for peril in made.cleaned.cleaner.losses.optional] == ["theft"]
    assert made.data.features == ["age", "area", "colour"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"held": ["theft_cover"]}, "NAME:COL"),
        ({"held": ["theft:nothing"]}, "no column 'nothing'"),
        ({"perils": ["years"]}, "give --peril COL"),
        ({"peril": "peril", "target": "claim_count"}, "tweedie"),
    ],
)
def test_wrong_options_are_refused(tmp_path, options, words):
    with pytest.raises(RatecraftError, match=words):
        started(tmp_path, BOOK, CLAIMS, **OPTIONS | options)
