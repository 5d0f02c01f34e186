"""What a search makes of a term, against the normal distribution written out in full."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

from ratecraft.features.choice import choose_features
from ratecraft.models.glm.design import draft_terms
from ratecraft.models.glm.penalties import Factored
from ratecraft.models.glm.shaping.evidence import _SIZES, Trial, weigh_together
from ratecraft.models.glm.shaping.residuals import Residuals
from ratecraft.models.glm.solver import Solver
from ratecraft.models.settings import GlmSettings
from support import cleaned


def test_evidence_is_the_ratio_of_marginal_likelihoods():
    random = np.random.default_rng(0)
    design = random.normal(size=(60, 4))
    outcomes = design @ random.normal(0, 0.5, 4) + random.normal(size=60)
    trial = Trial(design.T @ design, design.T @ outcomes)
    without, within = (
        stats.multivariate_normal(cov=np.eye(60) + size**2 * design @ design.T).logpdf(outcomes)
        for size in (0, trial.size)
    )
    assert trial.size > 0
    assert trial.evidence == pytest.approx(2 * (within - without))


def drawn(random, size, information=400, cells=6):
    """The trial of a term with so many cells, each measured apart."""
    seen = random.normal(0, size, cells) + random.normal(size=cells) / np.sqrt(information)
    return Trial(information * np.eye(cells), information * seen)


def test_the_expected_saving_is_what_a_fit_on_twice_the_rows_saves():
    random, place, information = np.random.default_rng(0), 18, 400
    size, known = _SIZES[place], np.arange(len(_SIZES)) == place
    seen = np.array([0.08, -0.02, 0.0])
    trial = Trial(information * np.eye(3), information * seen)
    # Draw the truth given the first rows, then as many rows again, and fit on both.
    precision = information + size**-2
    truth = random.normal(information * seen / precision, precision**-0.5, (200_000, 3))
    again = random.normal(truth, information**-0.5)
    estimate = information * (seen + again) / (precision + information)
    saved = information * (truth**2 - (truth - estimate) ** 2).sum(axis=1).mean()
    assert trial.expected_saving(known) == pytest.approx(saved, rel=0.02)


def test_terms_together_show_whether_they_are_noise_and_their_size():
    random = np.random.default_rng(0)
    alarms = [weigh_together([drawn(random, 0) for _ in range(6)], 0.05)[1] for _ in range(200)]
    assert np.mean(np.array(alarms) > 0.5) < 0.08
    sizes, evidence = weigh_together([drawn(random, 0.1) for _ in range(30)], 0.05)
    assert evidence > 50
    assert sizes[0] < 0.05
    assert np.exp(np.average(np.log(_SIZES[1:]), weights=sizes[1:])) == pytest.approx(0.1, rel=0.3)
    assert weigh_together([drawn(random, 0.5 * (n < 2)) for n in range(30)], 0.2)[0][0] > 0.85


@pytest.mark.parametrize("apart", [slice(0, 0), slice(1, 9), slice(4, 12)])
def test_indicators_taken_out_first_give_the_same_inverse(apart):
    random, width = np.random.default_rng(0), apart.stop - apart.start
    design = random.normal(size=(200, 12)) * random.lognormal(0, 3, 12)
    design[:, apart] = random.integers(-1, width, (200, 1)) == np.arange(width)
    matrix, ridge, values = design.T @ design, random.uniform(0, 2, 12), random.normal(size=12)
    factored, inverse = Factored(matrix, ridge, apart), linalg.inv(matrix + np.diag(ridge))
    for ours in (factored.inverse(), factored.root.T @ factored.root):
        np.testing.assert_allclose(ours, inverse, rtol=1e-6)
    np.testing.assert_allclose(factored.diagonal(), np.diag(inverse), rtol=1e-8)
    np.testing.assert_allclose(factored.solve(values), inverse @ values, rtol=1e-6)
    assert factored.log_determinant == pytest.approx(-np.linalg.slogdet(inverse)[1])


@pytest.mark.parametrize("numbers", ["linear", "spline"])
def test_the_overlap_is_the_information_that_the_fitted_terms_share(numbers):
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"age": random.normal(size=600), "town": random.integers(0, 60, 600)})
    frame["y"] = random.poisson(np.exp(0.3 * frame["age"] + frame["town"] % 3 / 3))
    train = cleaned(frame, target="y", numeric=["age"], categorical=["town"]).portfolio
    settings = GlmSettings(numbers=numbers)
    solver = Solver(train, settings, 0)
    drafts = draft_terms(choose_features(settings, train.schema, {}), train, settings)
    solution = solver.solve(drafts)
    codes = (np.digitize(train.table["age"], [-1, 0, 1]) + 4 * random.integers(0, 2, 600)) % 8
    design = np.column_stack([solution.design.times(own) for own in np.eye(solution.design.size)])
    weighted = design.T * np.exp(solution.link)
    crossed = weighted @ np.eye(8)[codes]
    shared = crossed.T @ np.linalg.solve(weighted @ design + np.diag(solution.penalties), crossed)
    overlap = Residuals(solver, solution).overlap(codes, 8)
    np.testing.assert_allclose(overlap.T @ overlap, shared, rtol=0.04, atol=0.1)
