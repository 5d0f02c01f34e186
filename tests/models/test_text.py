import numpy as np
import pandas as pd
import pytest
import torch
from gensim.models import KeyedVectors

from ratecraft import RatecraftError
from ratecraft.evaluation.explaining.words import compute_word_map
from ratecraft.features.settings import TextSettings
from ratecraft.features.text import EMPTY, PADDING, RESERVED, UNKNOWN, Vocabulary, tokenise
from ratecraft.features.word_vectors import WordVectors, read_word_vectors
from ratecraft.models.settings import LocalGlmNetSettings, NetworkSettings
from ratecraft.networks.layers import pool_words
from support import cleaned, fit

RISKY, SAFE = ["racing", "гонки", "taxi", "courier"], ["garage", "гараж", "pension", "sunday"]
COMPANIONS = {True: ["fast", "night"], False: ["slow", "quiet"]}


@pytest.fixture(scope="module")
def notes():
    random = np.random.default_rng(0)
    risky = random.random(2500) < 0.5
    text = [
        " ".join([*random.choice(RISKY if high else SAFE, 2), random.choice(COMPANIONS[high])])
        for high in risky.tolist()
    ]
    frame = pd.DataFrame(
        {"note": text, "x": random.normal(size=2500), "y": random.binomial(1, 0.1 + 0.6 * risky)}
    )
    return cleaned(
        frame, target="y", family="bernoulli", numeric=["x"], text=["note"]
    ).portfolio, risky


def test_words_in_any_script():
    assert tokenise("Straße, CAFÉ ﬁne; Привет 車庫 हिन्दी a_b") == [
        "strasse",
        "café",
        "fine",
        "привет",
        "車",
        "庫",
        "हिन्दी",
        "a",
        "b",
    ]
    assert tokenise("It's 4x4_A") == tokenise("It's 4x4_A é")[:-1]


def test_unknown_words_and_empty_cells():
    vocabulary = Vocabulary.fit(
        pd.Series(["red car", "red van"], name="t"), TextSettings(min_rows=2)
    )
    codes, texts = vocabulary.encode(pd.DataFrame({"t": ["RED bike and more", "", "red"]}))
    assert texts[codes].tolist() == [[RESERVED, UNKNOWN], [EMPTY, PADDING], [RESERVED, PADDING]]


@pytest.mark.parametrize(
    ("pooling", "expected"),
    [
        ("mean", [2, -3]),
        ("max", [3, -2]),
        ("flatten", [1, -4, 3, -2, 0, 0]),
        ("root", [4 / 2**0.5, -6 / 2**0.5]),
    ],
)
def test_pooling_ignores_padding(pooling, expected):
    vectors = torch.tensor([[[9.0, 9], [1, -4], [3, -2]]])
    pooled = pool_words(
        torch.cat([vectors, 2 * vectors]),
        torch.tensor([[1, 2, PADDING]], dtype=torch.int32),
        pooling,
    )
    np.testing.assert_allclose(pooled[:, :, 0], [expected, 2 * np.array(expected)], rtol=1e-6)


@pytest.mark.parametrize("model", [NetworkSettings, LocalGlmNetSettings])
@pytest.mark.parametrize(
    "text",
    [
        {"word_effects": True},
        {"pooling": "max"},
        {"pooling": "flatten"},
        {"vectors": "word2vec", "frozen": True},
        {"vectors": "file", "file": "f"},
    ],
)
def test_text_is_learnt(notes, model, text):
    portfolio, risky = notes
    source = WordVectors(
        "f", ["Racing", *RISKY[1:], *SAFE], np.random.default_rng(0).normal(size=(8, 5))
    )
    settings = model(members=2, text={"word_effects": False} | text)
    predictor = fit(settings, portfolio, word_vectors={"f": source}).predictor
    assert (
        np.abs(portfolio.family.mean(predictor.link(portfolio.table)) - (0.1 + 0.6 * risky)).mean()
        < 0.06
    )
    vectors = predictor.weights["words.0"]
    assert np.array_equal(vectors[0], vectors[1]) == text.get("frozen", False)


def test_the_word_map_separates_the_two_kinds(notes):
    model = fit(NetworkSettings(members=2, text={"word_effects": False}), notes[0]).predictor
    words = compute_word_map(model, seed=0).set_index("word")
    assert not set(words.loc[RISKY, "cluster"]) & set(words.loc[SAFE, "cluster"])
    assert words["cosine_similarity"].max() > 0.8


def test_word_vector_files(tmp_path):
    vectors = KeyedVectors(2)
    vectors.add_vectors(["car", "é"], [[1, 2], [3, 4]])
    for name, options in (
        ("a.txt", {}),
        ("a.bin", {"binary": True}),
        ("glove.txt", {"write_header": False}),
    ):
        vectors.save_word2vec_format(str(tmp_path / name), **options)
        read = read_word_vectors(tmp_path / name)
        assert (read.words, read.vectors.tolist()) == (["car", "é"], [[1, 2], [3, 4]])
    (tmp_path / "bad.txt").write_text("car 1 2\nvan x\n")
    with pytest.raises(RatecraftError, match=r"bad\.txt is not a word2vec or GloVe file"):
        read_word_vectors(tmp_path / "bad.txt")
