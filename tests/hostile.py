"""Models that use every kind of cleaning and table, and rows that are hard to look up."""

import re
import unicodedata
from decimal import Decimal
from functools import cache

import numpy as np
import pandas as pd

from ratecraft.exports.tables import words_table
from ratecraft.graphs.building import build_graph
from ratecraft.graphs.engines import embed_graph
from ratecraft.graphs.settings import EmbeddingSettings, HierarchyGraph
from ratecraft.models.settings import FrequencySeveritySettings, GlmSettings
from ratecraft.pricing.formula import PremiumFormula
from ratecraft.ratebook.building import build_book
from ratecraft.ratebook.distillation import tabulate
from support import cleaned, policies, saved, town_embedding

QUOTED, COMMENTED = 'a"; DROP TABLE policies; --', "it's \\ <100%> & more"
ODD = ["O'Brien", "back\\slash\\", "'); DROP TABLE policies; --", "<a & b>", "two  spaces"]
ODD += ["50\N{NO-BREAK SPACE}m²", "ÉTÉ", "İSTANBUL", "Iğdır", "ΝΑΞΟΣ", "Москва", "Gießen", "東京"]
ODD += ["القاهرة", "NA", "=1+1"]
TYPES = ["double", "decimal", "integer", "single"]
NUMBERS = ["age", "power", "vehicle_age", "score", "ratio", COMMENTED]


@cache
def table():
    frame, random = policies(4000).drop(columns=["note", "true_mean"]), np.random.default_rng(0)
    count = len(frame)
    frame[QUOTED], frame[COMMENTED] = random.choice(ODD, count), random.lognormal(3, 1, count)
    frame["code"] = random.integers(1, 13, count) * 1000.0 + random.integers(5, size=count)
    frame["since"] = pd.Timestamp("2015") + pd.to_timedelta(random.integers(3000, size=count), "D")
    frame["score"] = random.choice([np.nan, -1, 999, 400, 500, 600, 700, 750], count)
    frame["fleet"], frame["discount"] = random.random(count) < 0.3, random.choice([0.8, 1], count)
    for name in ("age", "colour", "since"):
        frame[name] = frame[name].mask(random.random(count) < 0.03)
    frame["zone"] = random.choice(["1", "2", "06", "10", "A"], count)
    frame["excess"] = random.choice([0, 0.7, 1.5, 1.234, 100, 25_000_000], count)
    frame["ratio"] = random.choice([0.1, 0.2, 0.7, 1.1, 1.3], count)
    # Every factor gets an effect, or a wrong look-up would cost nothing.
    risk = np.ones(count)
    for name in (QUOTED, "code", "score", "fleet", "zone", "excess", "ratio"):
        codes = pd.factorize(frame[name])[0]
        risk *= random.lognormal(0, 0.3, codes.max() + 2)[codes]
    risk *= np.where(
        (frame["colour"] < "h") ^ (frame["ratio"] > 0.5) ^ (frame["zone"] > "1"), 2, 0.6
    )
    dated = (
        frame["since"].dt.month.fillna(3) / 12 + (frame["since"].dt.year.fillna(2015) - 2015) / 8
    )
    frame["claims"] += random.poisson(frame["exposure"] * risk * np.exp(dated - 1))
    frame["amount"] = random.gamma(2 * frame["claims"], 500 * np.sqrt(risk))
    frame["size"] = random.gamma(5, 200 * risk)
    frame["loans"], frame["bad"] = (
        frame["claims"] + random.integers(1, 5, count),
        frame["claims"] > 1,
    )
    frame["today"] = np.round(random.uniform(100, 3000, count), 2)
    frame["has theft"], frame["glass cover"] = (
        random.random(count) < 0.6,
        random.choice([0, 12.5, 40], count),
    )
    frame["fire"], frame["theft"] = (
        frame["amount"] * 0.5,
        frame["amount"] * 0.3 * frame["has theft"],
    )
    frame["glass"] = frame["amount"] * 0.2 * (frame["glass cover"] > 0)
    frame["all perils"] = frame["fire"] + frame["theft"] + frame["glass"]
    frame["year"], frame["chance"] = random.integers(2020, 2024, count), 100 * risk / (risk + 5)
    frame["charged"] = 900 * risk * frame["exposure"] * 1.1 ** (frame["year"] - 2023)
    words = np.array(["garaged", "quiet", "the", "car", "van", "été", "racing", "dented"])
    drawn = random.integers(5, size=(count, 6)) + np.minimum(frame[["claims"]].to_numpy(), 3)
    drawn = np.where(random.random((count, 6)) < 0.5, drawn, random.integers(8, size=(count, 6)))
    frame["remark"] = [" ".join(own[: random.integers(7)]) for own in words[drawn.astype(int)]]
    return frame


LOGS = {COMMENTED: {"log": True, "max": 100}, "code_prefix": {"source": "code", "prefix": 2}}
DERIVED = {
    "old": {"source": "vehicle_age", "bins": [2, 8]},
    "rank": {"source": QUOTED, "values": {level: n for n, level in enumerate(ODD)}},
    "make": {"groups": 3},
}
PAIRS = [["age", "model"], ["town", "colour"], ["ratio", "age"]]
EDGES = {"ratio": {"bands": [0.2, 0.7, 1.1]}, "power": {"bands": [60, 90]}}
LOSSES = {"target": "amount", "family": "tweedie", "claims": "claims"}
PERILS = {
    "amounts": ["fire", "theft", "glass"],
    "held": {"theft": "has theft", "glass": "glass cover"},
}
COVERS = {"target": "all perils", "family": "tweedie", "perils": PERILS}
FEW = ["age", "since_month", "since_year", "colour", "zone"]
TEXT = {"text": ["remark"]}
# A rule keeps the text in a part that has nothing to learn from it.
READS = {"text_scores": True, "factors": {"remark": {"base": "0"}}}
THREE = ["colour", "ratio", "zone"]
SHORT = "tweedie, with a cap on rises"
# The roles of the columns, the cleaning, the model and the premium.
CASES = {
    "poisson, with graphs, pairs and an offset": (
        {"target": "claims", "offset": "discount"},
        {"transforms": LOGS, "max_exposure": 0.9},
        GlmSettings(
            interactions=PAIRS,
            compact=False,
            embeddings=["town", "model"],
            include=["code_prefix"],
            max_levels=20,
        ),
        PremiumFormula(claim_cost=900, fixed_expense=21, minimum=300, minimum_per_exposure=True),
    ),
    "binomial, with straight lines": (
        {"target": "claims", "family": "bernoulli", "trials": "loans"} | TEXT,
        {"transforms": LOGS | DERIVED, "cyclic_months": True},
        GlmSettings(
            numbers="linear",
            penalty="ridge",
            strength=0.01,
            include=["old", "rank", "latitude"],
            text_scores=True,
        ),
        None,
    ),
    "bernoulli, with a control": (
        {"target": "bad", "family": "bernoulli", "exposure": None} | TEXT,
        {},
        GlmSettings(
            interactions=[["score", "zone"], ["remark", "zone"], THREE],
            factors={"fleet": {"control": True}},
            text_scores=True,
            max_entries=150,
        ),
        None,
    ),
    "gaussian": (
        {"target": "size", "family": "gaussian", "exposure": None},
        {"transforms": DERIVED},
        GlmSettings(
            interactions="auto",
            three_way=True,
            features=[*THREE, "code", "make", "rank", "score", "fleet", "town"],
            embeddings=["town"],
            max_entries=160,
        ),
        None,
    ),
    "gamma, with edges of the user's": (
        {"target": "size", "family": "gamma", "exposure": None},
        {"transforms": DERIVED, "cyclic_months": True},
        GlmSettings(factors=EDGES, include=["old", "rank"]),
        None,
    ),
    SHORT: (
        LOSSES,
        {},
        GlmSettings(features=FEW),
        PremiumFormula(current="today", current_per_exposure=True, cap_up=0.15, rounding=0.01),
    ),
    "perils that not every row holds, from today's price": (
        COVERS | {"current": "charged", "calendar": "year"},
        {},
        GlmSettings(features=FEW, prior="current"),
        PremiumFormula(current="charged", cap_down=0.1),
    ),
    "frequency × severity for each peril": (
        COVERS | {"claims": "claims"} | TEXT,
        {},
        FrequencySeveritySettings(
            frequency={"kind": "glm", "features": ["zone", "ratio", "remark"], "text_scores": True},
            severity={"kind": "glm", "features": ["zone", "remark"]} | READS,
            by_peril=True,
        ),
        None,
    ),
    "binomial, from today's chance": (
        {"target": "claims", "family": "bernoulli", "trials": "loans", "current": "chance"} | TEXT,
        {},
        GlmSettings(features=[*FEW[:2], "remark"], prior="current", text_scores=True),
        None,
    ),
    "frequency × severity, with a premium": (
        LOSSES,
        {},
        FrequencySeveritySettings(
            frequency={"kind": "glm", "interactions": [["age", "make"], THREE]}, large_loss=4000
        ),
        PremiumFormula(
            claims_expense=0.05,
            fixed_expense=21,
            variable_expense=0.15,
            profit=0.12,
            factor=0.97,
            current="today",
            cap_up=0.2,
            cap_down=0.1,
            minimum=48,
            rounding=5,
        ),
    ),
}


@cache
def fitted(case):
    """The saved model, and the portfolio that it was fitted to."""
    data, clean, settings, premium = CASES[case]
    roles = {
        "id": "policy",
        "exposure": "exposure",
        "numeric": NUMBERS,
        "categorical": [
            "town",
            "make",
            "model",
            "colour",
            "code",
            "fleet",
            "zone",
            "excess",
            QUOTED,
        ],
        "dates": ["since"],
        "coordinates": {"town": ("latitude", "longitude")},
        "read": {"missing": ["score:-1", "999"]},
    }
    result = cleaned(table(), clean=clean, **roles | data)
    train, embeddings = result.portfolio.part("train"), {}
    if getattr(settings, "embeddings", None):
        graph = build_graph(HierarchyGraph(kind="hierarchy", column="model", parent="make"), train)
        embeddings["model"] = embed_graph(
            graph, EmbeddingSettings(graph="g", dimensions=4), seed=1, device="cpu"
        )
        embeddings["town"] = town_embedding(result.portfolio)
    model = saved(settings, result, embeddings=embeddings)
    return model.model_copy(update={"pricing": premium}), result.portfolio


@cache
def book_of(case):
    model = fitted(case)[0]
    return build_book(model, tabulate(model))


def _respelt(level, random):
    if not isinstance(level, str):
        return level
    mixed = "".join(letter.upper() if random.random() < 0.5 else letter.lower() for letter in level)
    spellings = [level, level.upper(), level.lower(), level.title(), mixed, f" {level}\t"]
    spellings += [unicodedata.normalize("NFD", level), level.replace(" ", "\u00a0 ") + "\u200b"]
    spellings += [level.zfill(4), level.lstrip("0") + ".0"] * level.isdigit()
    # Compatibility forms, such as ², are promised only as the training rows spelt them.
    return level if "²" in level else spellings[random.integers(len(spellings))]


def _edges(model, name):
    glms = tabulate(model).parts.values()
    terms = [term for glm in glms for term in glm.terms if term.name == name]
    return [edge for edge in np.concatenate([[2, 8], *(term.starts for term in terms)]) if edge]


def _typed(cells, kind):
    if kind == "decimal":
        return cells.map(lambda cell: None if np.isnan(cell) else Decimal(f"{cell:.4f}"))
    return cells.round().astype("Int64") if kind == "integer" else cells.astype("float32")


def scores_from_words(case, rows):
    """Each score as the docs tell a user to work it out, from the file of words."""
    scores, book = {}, book_of(case)
    for score in tabulate(fitted(case)[0]).texts:
        weights = words_table(book).query("score == @score.column").set_index("word")["weight"]
        texts = rows[score.name].fillna("").str.lower().replace("n/a", "")
        each = [re.findall(r"\w+", text)[: score.vocabulary.length] for text in texts]
        scores[score.column] = [
            round(
                sum(weights.get(word, weights["(any other word)"]) for word in words)
                / len(words) ** 0.5,
                6,
            )
            if words
            else np.nan
            for words in each
        ]
    return scores


@cache
def hostile_rows(case, kind, count=80):
    """Training rows with about half their cells spoilt, whose numbers are of this kind."""
    random = np.random.default_rng([list(CASES).index(case), TYPES.index(kind)])
    frame = table().sample(count, random_state=random).sort_values("policy", ignore_index=True)

    def spoil(name, cells, share):
        drawn = pd.Series(cells).sample(count, replace=True, random_state=random).to_numpy()
        frame[name] = frame[name].mask(random.random(count) < share, drawn)

    for name in NUMBERS:
        frame[name], edges = frame[name].astype(float), _edges(fitted(case)[0], name)
        spoil(
            name, [*edges, *edges, *np.nextafter(edges, -np.inf), *np.nextafter(edges, np.inf)], 0.5
        )
        spoil(name, [np.nan, np.nan, 999, -1, 0, -5e6, 1e9], 0.2)
    for name in ("town", "make", "model", "colour", "zone", QUOTED):
        frame[name] = pd.Series([_respelt(level, random) for level in frame[name]], dtype="str")
        spoil(name, ["new", "Σ", "istanbul", "0", "", " ", "N/A", "999", None], 0.15)
    spoil("code", [np.nan, 3999, 999, 77], 0.15)
    spoil("excess", [np.nan, 15, 1000, 0.07], 0.15)
    spoil("exposure", [0, 1, 2.5], 0.2)
    spoil("glass cover", [np.nan, -1, 0.5], 0.3)
    spoil("year", [np.nan, 1999, 2030], 0.2)
    for name in ("charged", "chance"):
        spoil(name, [np.nan, 0, -1, 0.001, 100, 1e7], 0.3)
    spoil("today", [np.nan, 0, -1, 11, 100, 48, 125], 0.4)
    days = [
        "2014-12-31",
        "2019-01-01",
        "2019-12-31 23:59",
        "2020-02-29",
        "2031-03-04",
        "9999-12-31",
    ]
    spoil("since", pd.to_datetime([*days, "1753-01-01", None], format="ISO8601"), 0.4)
    odd = ["", None, "N/A", "?!", "RACING, Racing!", "dented " * 40, "garaged " * 9, "ÉTÉ unheard"]
    frame["remark"] = frame["remark"].mask(
        frame.index % 4 == 0, np.resize(np.repeat(odd, 4), count)
    )
    frame = frame.assign(**scores_from_words(case, frame))
    # Only predict can place a new town by its coordinates.
    frame[["latitude", "longitude"]] = np.nan
    if kind != "double":
        for name in [*NUMBERS, "code", "excess", "glass cover", "year"]:
            frame[name] = _typed(frame[name], kind)
    if kind == "single":
        frame["has theft"] = random.choice(["Yes", " no", "OUI", "", "N/A", "t"], count)
    if kind == "decimal":
        frame["since"] = frame["since"].dt.date
    elif kind == "integer":
        frame["since"], frame["fleet"] = frame["since"].dt.strftime("%Y-%m-%d"), frame["fleet"] * 1
    return frame
