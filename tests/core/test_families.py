"""Expected deviances come from scikit-learn."""

import numpy as np
import pytest
import torch
from sklearn.metrics import log_loss, mean_tweedie_deviance

from ratecraft.core.families import Family

RANDOM = np.random.default_rng(0)
MEAN = RANDOM.uniform(0.1, 0.9, 200)
TARGETS = {
    "poisson": RANDOM.poisson(MEAN).astype(float),
    "bernoulli": RANDOM.binomial(1, MEAN).astype(float),
    "gamma": RANDOM.gamma(2, MEAN),
    "tweedie": RANDOM.gamma(2, MEAN) * RANDOM.poisson(MEAN),
    "gaussian": RANDOM.normal(MEAN),
}


@pytest.mark.parametrize("name", TARGETS)
def test_deviance(name):
    target, power = (
        TARGETS[name],
        {"poisson": 1, "gamma": 2, "tweedie": 1.3, "gaussian": 0}.get(name),
    )
    expected = (
        2 * log_loss(target, MEAN)
        if power is None
        else mean_tweedie_deviance(target, MEAN, power=power)
    )
    assert Family(name, 1.3).deviance(target, MEAN).mean() == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("name", TARGETS)
def test_networks_descend_the_same_loss(name):
    family, target = Family(name), TARGETS[name]
    link = torch.tensor(family.link(MEAN), requires_grad=True)
    family.loss(torch.tensor(target), link, torch).sum().backward()
    score = (MEAN - target) * family.slope(MEAN) / family.variance(MEAN)
    np.testing.assert_allclose(link.grad, score, atol=1e-12)


@pytest.mark.parametrize("name", TARGETS)
def test_shift_balances(name):
    family, target, weight = Family(name), TARGETS[name], np.linspace(1, 3, 200)
    exposure = np.ones(200) if name == "gaussian" else MEAN
    link = np.linspace(-3, 2, 200)
    link = link + family.shift(target, link, exposure, weight)
    assert weight @ family.mean(link, exposure) == pytest.approx(weight @ target, rel=1e-10)
