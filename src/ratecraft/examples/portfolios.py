"""The public portfolios, and the versions of them that the literature uses."""

from pathlib import Path

import numpy as np
import pandas as pd

from ratecraft.core.errors import RatecraftError
from ratecraft.examples.download import Published, fetch, local_copy
from ratecraft.reading.formats import read_table

_CAS = "https://raw.githubusercontent.com/dutangc/CASdatasets"
_FRENCH = f"{_CAS}/9aa07b9d7f07c6d877674decc95503bf1f0fd8c5/pkg/data"
FRENCH_POLICIES = Published(
    "freMTPL2freq.rda",
    f"{_FRENCH}/freMTPL2freq.rda",
    "c25f669e9ba6b639899fccace84a9e81e923bce0ddcc3d5ef79728bf889a6802",
)
FRENCH_CLAIMS = Published(
    "freMTPL2sev.rda",
    f"{_FRENCH}/freMTPL2sev.rda",
    "b83844e069893e3e9e96e4617a50da4537d674bd03b2a53d77696ce859e49401",
)
BELGIAN_POLICIES = Published(
    "beMTPL97.rda",
    f"{_CAS}/dbac69aca3dc8dc872a744e20b94c60c06cbd440/data/beMTPL97.rda",
    "955a821a7a693bf18076c425e4d5a5a99889f3c89e1fbd99eca6239c11e963a6",
)


def r_sample(count: int, size: int, seed: int) -> np.ndarray:
    """R's `sample(count, size)` after `RNGversion("3.5.0"); set.seed(seed)`, counted from 0."""
    state = []
    for _ in range(50 + 625):
        seed = (69069 * seed + 1) % 2**32
        state.append(seed)
    twister = np.random.MT19937()
    key = np.array(state[-624:], dtype=np.uint32)
    twister.state = {"bit_generator": "MT19937", "state": {"key": key, "pos": 624}}
    pool = list(range(count))
    drawn = []
    for raw in twister.random_raw(size).tolist():
        position = len(pool) * raw >> 32
        drawn.append(pool[position])
        pool[position] = pool[-1]
        pool.pop()
    return np.array(drawn)


def _french_policies(downloads: Path, given: Path | None) -> pd.DataFrame:
    policies = read_table(given or fetch(FRENCH_POLICIES, downloads))
    return policies.frame.assign(
        **{name: policies.numbers(name).astype(int) for name in ("IDpol", "ClaimNb")}
    )


def _fifths(ids: np.ndarray) -> np.ndarray:
    return np.where(ids % 5 == 0, "test", "train")


def fremtpl2(downloads: Path, given: Path | None = None) -> pd.DataFrame:
    """The version of Wüthrich and Merz (2023): claims recounted from the amounts, and its split."""
    policies = _french_policies(downloads, given)
    if "split" in policies:
        return policies
    amounts = read_table(fetch(FRENCH_CLAIMS, downloads)).frame.groupby("IDpol")["ClaimAmount"]
    policies = policies.assign(
        ClaimNb=policies["IDpol"].map(amounts.size()).fillna(0).astype(int),
        ClaimTotal=policies["IDpol"].map(amounts.sum()).fillna(0),
        Exposure=policies["Exposure"].clip(upper=1),
    )
    policies = policies[policies["ClaimNb"] <= 5].sort_values("IDpol", ignore_index=True)
    split = np.full(len(policies), "test", dtype=object)
    split[r_sample(len(policies), round(0.9 * len(policies)), seed=500)] = "train"
    return policies.assign(split=split)


def fremtpl2_paper(downloads: Path, given: Path | None = None) -> pd.DataFrame:
    """100,000 policies with their original claim counts, as in Delong and Kozak."""
    policies = _french_policies(downloads, given)
    return policies.iloc[np.sort(np.random.default_rng(1).permutation(len(policies))[:100_000])]


def bemtpl97(downloads: Path, given: Path | None = None) -> pd.DataFrame:
    raw = read_table(given or fetch(BELGIAN_POLICIES, downloads))
    return raw.frame.assign(split=_fifths(raw.numbers("id")))


def lendingclub(downloads: Path, given: Path | None = None) -> pd.DataFrame:
    """Loans of 2007 to 2011. No stable address serves them, so nothing is downloaded."""
    path = given or local_copy("lendingclub_2007_2011.parquet") or local_copy("loan.csv")
    if path is None:
        raise RatecraftError(
            "The Lending Club loans cannot be downloaded for you. Get loan.csv from Kaggle's "
            "'Lending Club Loan Dataset 2007-2011', and pass it with --data."
        )
    raw = read_table(path)
    return raw.frame.assign(split=_fifths(raw.numbers("id")))
