"""The parameters of the example projects."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ratecraft.examples import portfolios
from ratecraft.starting.defaults import Content, starting_params

_CAS = "From CASdatasets, by Dutang and Charpentier (GPL 2 or later)."
_BY_COLUMN = {"method": "column", "column": "split"}
_AREAS = {area: number for number, area in enumerate("ABCDEF", 1)}
_DRIVER_AGES = [20, 25, 30, 40, 50, 70]
_LOAN_TEXT = ["emp_title", "title", "desc"]


def _simulated() -> Content:
    data = {
        "path": "data/raw/simulated.parquet",
        "title": "Simulated motor portfolio",
        "target": "claims",
        "family": "poisson",
        "exposure": "exposure",
        "id": "policy",
        "truth": "true_mean",
        "numeric": ["age", "power", "vehicle_age"],
        "categorical": ["town", "make", "model", "colour"],
        "text": ["note"],
        "coordinates": {"town": ["latitude", "longitude"]},
    }
    content = starting_params(data, 150_000, hierarchies={"model": "make"})
    content["simulations"] = {"simulated": {"rows": 150_000, "towns": 300, "seed": 1}}
    content["embeddings"]["town"]["classes"] = "elbow"
    content["autoencoders"] = {
        "joint": {
            "embeddings": ["town", "model"],
            "categories": {"kind": "joint", "dimensions": 8, "corruption": "zero"},
            "first_layer": {"units": 32, "corruption": "gaussian"},
            "members": 8,
        }
    }
    content["tuning"]["network"]["space"].pop()
    return content


def _bemtpl97() -> Content:
    data = {
        "path": "data/raw/bemtpl97.parquet",
        "title": "Belgian motor third-party liability, 1997",
        "remark": _CAS,
        "target": "nclaims",
        "family": "poisson",
        "exposure": "expo",
        "id": "id",
        "numeric": ["ageph", "bm", "power", "agec"],
        "categorical": ["coverage", "sex", "fuel", "use", "fleet", "postcode"],
        "coordinates": {"postcode": ["lat", "long"]},
    }
    content = starting_params(data, 163_212, _BY_COLUMN)
    content["embeddings"]["postcode"]["classes"] = "elbow"
    return content


def _french(name: str, title: str) -> Content:
    return {
        "path": f"data/raw/{name}.parquet",
        "title": f"French motor third-party liability, {title}",
        "remark": _CAS,
        "target": "ClaimNb",
        "family": "poisson",
        "exposure": "Exposure",
        "id": "IDpol",
        "numeric": ["VehPower", "VehAge", "DrivAge", "BonusMalus", "Density"],
        "categorical": ["Area", "VehBrand", "VehGas", "Region"],
    }


def _fremtpl2() -> Content:
    content = starting_params(_french("fremtpl2", "as in Wüthrich and Merz"), 678_007, _BY_COLUMN)
    derived = {
        "AreaCode": {"source": "Area", "values": _AREAS},
        "VehPowerClass": {"source": "VehPower", "bins": [4, 5, 6, 7, 8]},
        "VehAgeClass": {"source": "VehAge", "bins": [5, 12]},
        "DrivAgeClass": {"source": "DrivAge", "bins": _DRIVER_AGES},
        "BonusMalusCapped": {"source": "BonusMalus", "max": 150},
        "LogDensity": {"source": "Density", "log": True},
    }
    content["clean"]["transforms"] = derived
    published = {"kind": "glm", "numbers": "linear", "penalty": "none", "fit_on_validation": True}
    content["models"] |= {
        "intercept": published | {"features": []},
        "glm1": published | {"features": [*derived, "VehBrand", "VehGas", "Region"]},
    }
    return content


def _fremtpl2_paper() -> Content:
    data = _french("fremtpl2-paper", "as in Delong and Kozak")
    content = starting_params(data, 100_000, {"test": 0.2, "validation": 0.25})
    content["clean"] |= {"max_exposure": 1, "max_target": 4}
    content["clean"]["transforms"] = {
        "VehPower": {"bins": [4, 5, 6, 7, 8]},
        "VehAge": {"bins": [0, 10]},
        "DrivAge": {"bins": _DRIVER_AGES},
        "BonusMalus": {"max": 150},
        "Density": {"log": True},
        "VehGas": {"values": {"Diesel": 0, "Regular": 1}},
    }
    shared = {"members": 10, "scaling": "minmax", "min_rows": 1}
    joint = {"kind": "joint", "dimensions": 8, "corruption": "zero", "corrupted": 0.33}
    joint |= {"learning_rate": 0.0005, "epochs": 100}
    second = {"units": 20, "corruption": "none", "learning_rate": 0.005, "epochs": 100}
    content["autoencoders"] |= {
        "mca": shared | {"categories": {"kind": "mca", "dimensions": 8}},
        "one": shared | {"categories": joint},
        "two": shared | {"categories": joint, "first_layer": second},
    }
    paper = (
        {"kind": "network", "glm": None}
        | shared
        | {"knots": 0, "activation": "tanh", "optimiser": "nadam"}
    )
    paper |= {"batch_size": 1000, "epochs": 1000, "patience": 15, "weight_decay": 0, "averaging": 0}
    paper["tolerance"] = 0
    entity = paper | {"embedding": "entity", "dimensions": 8, "learning_rate": 0.001}
    pooled = paper | {
        "embedding": "joint",
        "dimensions": 8,
        "learning_rate": 0.0001,
        "hidden": [20, 15, 10],
    }
    content["models"] |= {
        "entity": entity | {"hidden": [25, 20, 11]},
        "entity_cann": entity
        | {"hidden": [35, 24, 10], "glm": {"numbers": "linear", "penalty": "none"}},
        "joint": pooled,
        "joint_mca": pooled | {"hidden": [30, 20, 10], "autoencoder": "mca"},
        "joint_one_autoencoder": pooled | {"autoencoder": "one"},
        "joint_two_autoencoders": pooled | {"autoencoder": "two"},
    }
    return content


def _loans(name: str, title: str, remark: str, more_numbers: list[str]) -> Content:
    numbers = "loan_amnt term int_rate annual_inc dti delinq_2yrs inq_last_6mths open_acc revol_bal"
    data = {
        "path": f"data/raw/{name}.parquet",
        "title": f"Lending Club loans, 2007 to 2011, {title}",
        "remark": f"Published by Lending Club. {remark}",
        "target": "loan_status",
        "family": "bernoulli",
        "positive": "Charged Off",
        "id": "id",
        "numeric": [*numbers.split(), "revol_util", "pub_rec_bankruptcies", *more_numbers],
        "categorical": [
            "emp_length",
            "verification_status",
            "home_ownership",
            "purpose",
            "addr_state",
        ],
        "text": _LOAN_TEXT,
    }
    content = starting_params(data, 39_717, _BY_COLUMN)
    content["clean"]["filters"] = [{"column": "loan_status", "keep": ["Fully Paid", "Charged Off"]}]
    return content


def _lendingclub() -> Content:
    remark = "Only what is known when the borrower applies."
    content = _loans("lendingclub", "at application", remark, ["pub_rec", "total_acc"])
    for name in ("network", "localglmnet"):
        content["models"][f"{name}_no_text"] = content["models"][name] | {"exclude": _LOAN_TEXT}
    return content


def _lendingclub_paper() -> Content:
    remark = (
        "last_pymnt_amnt and total_rec_late_fee are known only after the loan has run. They are "
        "kept to match the thesis, so these models cannot score an application."
    )
    content = _loans(
        "lendingclub-paper", "as in Warnauts", remark, ["last_pymnt_amnt", "total_rec_late_fee"]
    )
    content["clean"]["transforms"] = {
        "emp_length": {"groups": 4},
        "purpose": {"groups": 3},
        "addr_state": {"groups": 3},
    }
    models = content["models"]
    for name in ("glm", "tariff", "gbm"):
        models[name]["text_scores"] = False
    models["localglmnet"]["glm"] = None
    models["localglmnet_text"] = dict(models["localglmnet"])
    for name in ("network", "localglmnet"):
        models[name]["exclude"] = _LOAN_TEXT
    quartiles = {"kind": "glm", "numbers": "bins", "pieces": 4}
    models["stepwise"] = quartiles | {"penalty": "none", "stepwise": "aic"}
    models["elastic_net"] = quartiles | {"penalty": "elastic_net"}
    models["one_layer"] = {
        "kind": "network",
        "glm": None,
        "hidden": [25],
        "activation": "relu",
        "knots": 0,
        "scaling": "minmax",
        "members": 1,
        "exclude": _LOAN_TEXT,
    }
    return content


@dataclass(frozen=True)
class Example:
    params: Callable[[], Content]
    portfolio: Callable[[Path, Path | None], pd.DataFrame] | None
    """From a folder for downloads and the user's own copy, if any. A simulation has none."""


EXAMPLES = {
    "simulated": Example(_simulated, None),
    "bemtpl97": Example(_bemtpl97, portfolios.bemtpl97),
    "fremtpl2": Example(_fremtpl2, portfolios.fremtpl2),
    "fremtpl2-paper": Example(_fremtpl2_paper, portfolios.fremtpl2_paper),
    "lendingclub": Example(_lendingclub, portfolios.lendingclub),
    "lendingclub-paper": Example(_lendingclub_paper, portfolios.lendingclub),
}
