"""Sums over pieces. Expected values are NumPy's on the whole array."""

from functools import reduce

import numpy as np
import pytest

from ratecraft.core.piecewise import sums
from ratecraft.core.piecewise.passes import Passes
from ratecraft.core.piecewise.sums import Tally, added, spread_of
from ratecraft.core.piecewise.values import NeedsAllRows, each, kept
from ratecraft.features.bands import band_codes


def in_pieces(values, folder, seed=0):
    """Of any size, and one of them empty."""
    pieces = np.split(
        values, [0, *np.sort(np.random.default_rng(seed).integers(len(values), size=4))]
    )
    return Passes(lambda plan: reduce(added, map(plan.on, range(6), pieces)), folder).pieces


@pytest.mark.parametrize("seed", range(5))
def test_reductions_are_those_of_the_whole(tmp_path, seed):
    whole = (np.random.default_rng(seed).standard_t(2, 500 + seed) * 10.0 ** (3 * seed - 6)).round(
        8
    )
    measures = [
        lambda x: [x.sum(), x.mean(), x.min(), x.max(), x.var(), len(x), x @ x, (x > 0).all()],
        lambda x: [np.median(x), np.quantile(x, 0.01), np.quantile(x[x > 0], 0.99), np.ptp(x)],
        lambda x: [np.average(x, weights=abs(x)), np.cov(x, aweights=abs(x))],
        lambda x: np.bincount(np.where(x > 0, 3, 1), x),
        lambda x: np.sort(spread_of(x)),
    ]
    for measure in measures:
        np.testing.assert_allclose(measure(in_pieces(whole, tmp_path, seed)), measure(whole), 1e-10)


def test_a_tally_of_too_many_numbers_does_not_depend_on_the_pieces(monkeypatch):
    monkeypatch.setattr(sums, "_MOST_DISTINCT", 200)
    values = np.random.default_rng(0).normal(size=5000)
    whole = Tally.of(values)
    assert 100 < len(whole.values) <= 200 and whole.counts.sum() == 5000
    for pieces in (np.split(values, 50), np.split(np.sort(values), 5)):
        found = reduce(added, map(Tally.of, pieces))
        assert (found.values == whole.values).all() and (found.counts == whole.counts).all()


@pytest.mark.parametrize(
    "use", [np.sort, np.asarray, bool, lambda x: x[0], lambda x: x + np.ones(9)]
)
def test_what_needs_all_rows_at_once_fails(tmp_path, use):
    with pytest.raises(NeedsAllRows):
        use(in_pieces(np.arange(9.0), tmp_path))


def test_kept_values_are_read_again_unless_their_files_are_damaged(tmp_path):
    pieces = in_pieces(np.arange(-500, 500), tmp_path)
    drawn = kept(each(lambda own: np.random.default_rng().random(len(own)) + 1, pieces))
    first = drawn.sum()
    assert (2 * drawn).sum() == 2 * first
    for file in tmp_path.glob("*/*"):
        file.write_bytes(file.read_bytes()[:-8])
    assert 4000 < (4 * drawn).sum() != 4 * first
    del drawn
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("edges", [[-3, 0, 7], [-2.5, 0.5, 0.7, 6]])
@pytest.mark.parametrize("decimals", [0, 1])
def test_many_numbers_find_the_bands_that_a_search_does(edges, decimals):
    values = np.random.default_rng(0).normal(0, 6, 20_000).round(decimals)
    values[:3] = np.inf, -np.inf, np.nan if decimals else 0
    assert (band_codes(np.r_[-99, edges], values) == np.searchsorted(edges, values, "right")).all()
