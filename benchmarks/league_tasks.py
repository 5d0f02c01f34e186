"""The league's tasks. Defaults are chosen on the first ten; the others are only reported."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pandas as pd

from common import real_file
from ratecraft.reading.formats import read_table
from ratecraft.reading.settings import ReadSettings


@dataclass(frozen=True)
class Task:
    table: pd.DataFrame
    """The target is `y`, the exposure `t` and the weight `w`."""
    family: str
    categorical: list[str]
    geo: list[str] = field(default_factory=list)

    def split(self, seed):
        """Learning rows, and the 30% that judge."""
        held = np.random.default_rng(seed).random(len(self.table)) < 0.3
        return self.table[~held], self.table[held]


@cache
def _read(name):
    return read_table(real_file(name), ReadSettings()).frame


def _task(table, family, numeric, categorical, geo=(), **outcomes):
    numbers = table[numeric.split()].astype(float)
    levels = table[categorical.split()].astype(object).fillna("none").astype(str)
    outcomes = {name: np.asarray(values, dtype=float) for name, values in outcomes.items()}
    rows = pd.concat([numbers, levels], axis=1).assign(**outcomes).reset_index(drop=True)
    return Task(rows, family, categorical.split(), list(geo))


def _belgian(family):
    table = _read("beMTPL97.parquet")
    columns = (
        "ageph bm power agec lat long",
        "coverage sex fuel use fleet postcode",
        ["postcode:lat,long"],
    )
    if family == "poisson":
        return _task(table, family, *columns, y=table["nclaims"], t=table["expo"])
    if family == "bernoulli":
        table = table[(table["id"] % 2 == 1) & (table["expo"] == 1)]
        return _task(table, family, *columns, y=table["claim"])
    table = table[table["id"] % 2 == 0]
    return _task(table, family, *columns, y=table["amount"].clip(upper=20_000), t=table["expo"])


def _french(first=0, stop=120_000):
    table = _read("freMTPL2_wuthrich_merz.parquet")
    # The published test rows stay out of the league.
    table = table[table["split"] != "test"].sample(stop, random_state=0)[first:]
    columns = "VehPower VehAge DrivAge BonusMalus Density", "Area VehBrand VehGas Region"
    return _task(table, "poisson", *columns, y=table["ClaimNb"], t=table["Exposure"])


def _loans(family="bernoulli"):
    table = _read("lendingclub_2007_2011.parquet").query("loan_status != 'Current'")
    table = table.assign(int_rate=table["int_rate"].str.rstrip("%"))
    numbers = "loan_amnt term int_rate annual_inc dti delinq_2yrs inq_last_6mths open_acc revol_bal"
    levels = "emp_length verification_status home_ownership purpose addr_state zip_code"
    if family == "gamma":
        return _task(table, family, numbers.removeprefix("loan_amnt"), levels, y=table["loan_amnt"])
    return _task(
        table,
        "bernoulli",
        f"{numbers} pub_rec total_acc",
        levels,
        y=table["loan_status"] == "Charged Off",
    )


def _vehicle_models():
    table = _read("beMTPL16.rda").drop_duplicates("insurance_contract").query("exposure > 0")
    numbers = (
        "insured_birth_year vehicle_age driver_license_age mileage vehicle_power catalog_value"
    )
    levels = "policy_year vehicle_brand vehicle_model driving_training_label"
    return _task(
        table,
        "poisson",
        numbers,
        levels,
        y=table["number_of_liability_claims"],
        t=table["exposure"],
    )


def _personal_lines(family="tweedie"):
    table = _read("freMPL6.rda").query("ClaimAmount >= 0 and Exposure > 0")
    numbers = "LicAge DrivAge BonusMalus RiskArea ClaimNbResp ClaimNbNonResp ClaimNbParking"
    numbers += " ClaimNbFireTheft ClaimNbWindscreen OutUseNb"
    levels = "Gender MariStat SocioCateg VehUsage HasKmLimit"
    if family == "bernoulli":
        return _task(table, family, f"{numbers} Exposure", levels, y=table["ClaimAmount"] > 0)
    return _task(
        table,
        "tweedie",
        numbers,
        levels,
        y=table["ClaimAmount"].clip(upper=20_000),
        t=table["Exposure"],
    )


def _covers(family):
    policies, claims = _read("fremotor1prem0304b.rda"), _read("fremotor1sev0304b.rda")
    policies = policies.drop_duplicates("IDpol")
    claims = claims.assign(Year=claims["OccurDate"].dt.year * 1.0)[claims["Payment"] > 0]
    levels = "DrivGender MaritalStatus PayFreq JobCode VehClass VehPower VehGas VehUsage Garage"
    columns = "DrivAge BonusMalus LicenceNb VehAge", f"{levels} Area Region Channel"
    if family == "gamma":
        table = claims.merge(policies, on=["IDpol", "Year"])
        return _task(
            table,
            family,
            columns[0],
            columns[1] + " Guarantee",
            y=table["Payment"].clip(upper=20_000),
        )
    paid = claims["Payment"].clip(upper=20_000).groupby([claims["IDpol"], claims["Year"]])
    counts = (paid.size() if family == "poisson" else paid.sum()).rename("count")
    table = policies.join(counts, on=["IDpol", "Year"])
    return _task(table, family, *columns, y=table["count"].fillna(0))


def _lapses():
    table = _read("uslapseagent.rda")
    table = table.assign(year=table["issue.date"].dt.year)
    levels = "acc.death.rider gender premium.frequency risk.state underwriting.age living.place"
    return _task(table, "bernoulli", "year annual.premium DJIA", levels, y=table["surrender"])


def _cells():
    table = _read("swautoins.rda")
    return _task(
        table, "poisson", "Kilometres Bonus", "Zone Make", y=table["Claims"], t=table["Insured"]
    )


CHOOSING = {
    "Belgian counts": lambda: _belgian("poisson"),
    "loans": _loans,
    "vehicle models": _vehicle_models,
    "personal lines, amounts": _personal_lines,
    "sizes by cover": lambda: _covers("gamma"),
    "French counts": _french,
    "Belgian amounts": lambda: _belgian("tweedie"),
    "counts of all covers": lambda: _covers("poisson"),
    "lapses": _lapses,
    "Swedish cells": _cells,
}
APART = {
    "French counts, other rows": lambda: _french(120_000, 160_000),
    "Belgian occurrence": lambda: _belgian("bernoulli"),
    "personal lines, occurrence": lambda: _personal_lines("bernoulli"),
    "amounts of all covers": lambda: _covers("tweedie"),
    "loan sizes": lambda: _loans("gamma"),
}
TASKS = CHOOSING | APART
