import numpy as np
import pytest
import torch
from sklearn.decomposition import PCA
from torch.nn import functional

from ratecraft.models.interface import Resources
from ratecraft.models.neural.fitting import prepare
from ratecraft.models.settings import NetworkSettings
from ratecraft.networks import autoencoders
from ratecraft.networks.batches import Feed, LevelBatch
from ratecraft.networks.jobs import Member
from ratecraft.networks.layers import entity_mask
from ratecraft.networks.pretraining import pretrain
from ratecraft.networks.settings import AutoencoderSettings, CategoryAutoencoder, NumberAutoencoder
from ratecraft.networks.supervised import build_problem
from support import fit

KINDS = ["joint", "separate", "mca", "nonlinear_mca"]


def pretrained(motor, first_layer=None, **categories):
    settings = AutoencoderSettings(
        members=2,
        batch_size=200,
        min_rows=1,
        categories={"epochs": 2} | categories,
        first_layer=first_layer,
    )
    return pretrain(settings, motor.portfolio.part("train"), {}, seed=1, device="cpu")


def feed_of(motor, done):
    encoder = done.pretrained.encoder
    return Feed(encoder, encoder.encode(motor.portfolio.part("train").table), torch.device("cpu"))


def codes_and_logits(motor, done):
    feed, weights = feed_of(motor, done), done.pretrained.categories
    codes = weights["levels"] @ LevelBatch(feed, feed.rows["levels"]).one_hot.numpy()
    return codes, weights["decoder"] @ codes + weights["decoder.bias"]


@pytest.mark.parametrize("kind", KINDS[:3])
def test_rescaled_codes_fill_the_range_and_reconstruct_as_before(motor, kind):
    _, before = codes_and_logits(motor, pretrained(motor, kind=kind, rescale=False))
    codes, after = codes_and_logits(motor, pretrained(motor, kind=kind))
    np.testing.assert_allclose(codes.min(axis=2), -1, atol=1e-5)
    np.testing.assert_allclose(codes.max(axis=2), 1, atol=1e-5)
    np.testing.assert_allclose(after, before, atol=1e-4)


def test_mca_is_pca_of_the_weighted_indicators(motor):
    done = pretrained(motor, kind="mca", dimensions=4, rescale=False)
    feed = feed_of(motor, done)
    hot = LevelBatch(feed, feed.rows["levels"]).one_hot.T.double().numpy()
    scores = PCA(4, svd_solver="full").fit_transform(hot / np.sqrt(3 * hot.mean(axis=0)))
    np.testing.assert_allclose(abs(codes_and_logits(motor, done)[0][0].T), abs(scores), atol=1e-4)
    full = pretrained(motor, kind="mca", dimensions=60).tables["reconstruction"].iloc[0]
    assert (full["cosine_similarity"], full["accuracy"]) == pytest.approx((1, 1), abs=1e-5)


@pytest.mark.parametrize("kind", ["joint", "separate", "nonlinear_mca"])
def test_training_reconstructs_better(motor, kind):
    brief, long = (
        pretrained(
            motor, kind=kind, dimensions=24, epochs=epochs, learning_rate=0.02, corruption="none"
        )
        .tables["reconstruction"]
        .iloc[0]
        for epochs in (1, 25)
    )
    assert brief["cosine_similarity"] < long["cosine_similarity"]
    assert long["accuracy"] > 0.7


def test_cross_entropy_and_its_gradient_match_torch(motor):
    feed = feed_of(motor, pretrained(motor, kind="mca"))
    codes = feed.rows["levels"][:50]
    logits = torch.randn(
        2, feed.level_count, 50, generator=torch.Generator().manual_seed(0)
    ).requires_grad_()
    ours = autoencoders.cross_entropy(logits, LevelBatch(feed, codes))
    theirs = sum(
        functional.cross_entropy(
            logits[:, low:high], (codes[:, column].long() - low).expand(2, -1), reduction="none"
        )
        for column, (low, high) in enumerate(feed.spans)
    ).mean(dim=1)
    torch.testing.assert_close(ours, theirs)
    torch.testing.assert_close(
        *(torch.autograd.grad(loss.sum(), logits) for loss in (ours, theirs))
    )


def test_corruption(motor):
    feed, random = feed_of(motor, pretrained(motor, kind="mca")), torch.Generator().manual_seed(0)
    clean = LevelBatch(feed, feed.rows["levels"]).one_hot

    def levels(corruption):
        settings = CategoryAutoencoder(corruption=corruption, corrupted=0.33)
        return autoencoders.corrupt_levels(feed, feed.rows, settings, random).one_hot

    assert (levels("zero").sum(dim=0) == 2).all()
    sampled = levels("sample")
    assert set((sampled * clean).sum(dim=0).tolist()) == {2, 3}
    torch.testing.assert_close(sampled.mean(dim=1), clean.mean(dim=1), atol=0.03, rtol=0)
    ones = torch.ones(1, 11, 2000)
    blanked = autoencoders.corrupt_numbers(
        ones, NumberAutoencoder(corruption="zero", corrupted=0.25), random
    )
    assert (blanked.sum(dim=1) == 8).all()
    noisy = autoencoders.corrupt_numbers(ones, NumberAutoencoder(noise=0.5), random)
    assert float(noisy.std()) == pytest.approx(0.5, abs=0.01)


def test_entity_dimensions_are_shared_out_as_in_the_paper():
    sizes = [6, 6, 3, 7, 11, 22]
    first_levels = np.cumsum([0, *sizes[:-1]])
    assert entity_mask(sizes, 8)[:, first_levels].sum(axis=0).tolist() == [1, 1, 1, 1, 2, 2]


@pytest.mark.parametrize("kind", KINDS)
def test_each_member_starts_from_its_own_autoencoders(motor, kind):
    source = pretrained(motor, {"units": 32, "epochs": 1}, kind=kind).pretrained
    settings = NetworkSettings(
        members=2, autoencoder="a", min_rows=1, glm=None, epochs=1, freeze_embedding=True
    )
    parts = motor.portfolio.part("train"), motor.portfolio.part("validation")
    job = prepare(settings, *parts, Resources(device="cpu", autoencoders={"a": source}))[1]
    start = build_problem(job, [Member(1)])[0].weights
    np.testing.assert_array_equal(start["levels"][0], source.categories["levels"][1])
    layer = torch.cat([start["first.codes"], start["first.dense"]], dim=2)
    np.testing.assert_array_equal(layer[0], source.first_layer["encoder"][1])
    for frozen in (True, False):
        done = fit(
            settings.model_copy(update={"freeze_embedding": frozen}),
            motor.portfolio,
            autoencoders={"a": source},
        )
        assert (
            np.array_equal(done.predictor.weights["levels"], source.categories["levels"]) == frozen
        )


def test_entity_embeddings_stay_separate(motor):
    model = fit(
        NetworkSettings(embedding="entity", dimensions=4, members=1, epochs=2), motor.portfolio
    ).predictor
    mask = entity_mask([len(category) for category in model.encoder.categories], 4)
    np.testing.assert_array_equal(model.weights["levels"][0] != 0, mask != 0)


def test_reconstruction_is_a_weighted_second_loss(motor):
    parts = motor.portfolio.part("train"), motor.portfolio.part("validation")
    losses = []
    for weight in (0, 1, 3):
        settings = NetworkSettings(embedding="joint", reconstruction=weight, glm=None)
        problem, rows, _ = build_problem(
            prepare(settings, *parts, Resources(device="cpu"))[1], [Member(0)]
        )
        losses.append(float(problem.loss(problem.weights, rows, torch.Generator())))
    # An untrained decoder guesses evenly among 30 towns, 12 makes and 4 colours.
    assert losses[1] - losses[0] == pytest.approx(np.log(30 * 12 * 4), rel=0.05)
    assert losses[2] - losses[0] == pytest.approx(3 * (losses[1] - losses[0]), rel=1e-4)
