"""What `init` makes of years, of columns akin to the target, and of amounts named like ids."""

import numpy as np
import pandas as pd
import pytest

from ratecraft.starting.request import Request
from ratecraft.starting.survey import survey

ROWS = 6000


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.fixture
def init(tmp_path, random):
    """The section `data`, with all its features in one set, and the roles in words."""

    def run(columns, target="claims", **options):
        frame = pd.DataFrame({"age": random.integers(18, 80, ROWS)} | columns)
        if target not in frame:
            frame[target] = random.poisson(0.2, ROWS)
        frame.to_parquet(tmp_path / "table.parquet")
        content, roles = survey(tmp_path / "table.parquet", Request(target, **options))
        data = content["data"] | {"split": content["split"]}
        return data | {"features": {*data["numeric"], *data["categorical"]} - {"age"}}, roles

    return run


@pytest.mark.parametrize(
    "names",
    [
        [f"NbClaim{year}" for year in range(2019, 2024)],
        [f"Schäden_{year}" for year in range(2019, 2024)],
        [f"sin{year}" for year in (98, 99, "00", "01", "02")],
        [f"claims_y{year}" for year in range(1, 6)],
        ["nb_sin_n-2", "nb_sin_n-1", "nb_sin_n", "nb_sin_n+1", "nb_sin_n+2"],
    ],
)
def test_earlier_years_stay_and_later_years_go(names, init, random):
    frailty = random.gamma(1, 1, ROWS)
    data, _ = init({name: random.poisson(0.3 * frailty) for name in names}, names[2])
    assert data["features"] == set(names[:2])


def test_no_quote_knows_anything_of_a_later_year(init, random):
    columns = {f"bonus_{year}": random.integers(50, 99, ROWS) for year in (2020, 2021, 2022)}
    columns["paid_2020"] = random.poisson(0.1, ROWS) * random.gamma(2, 500, ROWS)
    assert init(columns, "claims_2021")[0]["features"] == {"bonus_2020", "bonus_2021", "paid_2020"}


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize(
    ("counts", "amounts", "features"),
    [
        ("Numtppd Numtpbi", "Indtppd Indtpbi", "NumKids Numprev"),
        ("num_nc num_cg num_fcg", "cost_nc cost_cg cost_fcg", "num_drivers num_nc_prior"),
        ("NB_RC NB_BG NB_VI", "CHG_RC CHG_BG CHG_VI", "NB_ENFANTS NB_SIN_ANT"),
        ("AnzKH AnzTK", "AufwKH AufwTK", "AnzKinder Vorschäden"),
        ("aantal_wa aantal_ca", "", "aantal_kinderen schadevrije_jaren"),
        ("siniestros_rc siniestros_lunas", "", "num_hijos siniestros_anteriores"),
        ("FreqBC FreqIM", "yBC yIM", "n_figli sinistri_pregressi"),
    ],
)
def test_other_covers_go_and_what_a_policy_has_stays(
    counts, amounts, features, timed, init, random
):
    time = random.uniform(0.05, 1, ROWS)
    columns = {name: random.poisson(0.2 * time) for name in counts.split()}
    for count, amount in zip(counts.split(), amounts.split(), strict=False):
        columns[amount] = random.gamma(columns[count], 900).round(2)
    columns |= {name: random.poisson(0.25, ROWS) for name in features.split()}
    options = {"exposure": "time"} if timed else {}
    data, roles = init(columns | ({"time": time} if timed else {}), counts.split()[0], **options)
    assert data["features"] == set(features.split())
    assert all("--keep" in roles[name] for name in [*counts.split()[1:], *amounts.split()])


def test_values_decide_where_names_say_nothing_and_doubt_is_said(init, random):
    time = random.uniform(0.05, 1, ROWS)
    columns = {"time": time, "k_a": random.poisson(0.3 * time), "zz": random.poisson(0.3 * time)}
    columns |= {"k_b": random.poisson(0.3, ROWS), "ww": random.poisson(0.3, ROWS)}
    data, roles = init(columns, "k_a", exposure="time")
    assert data["features"] == {"k_b", "ww"}
    assert "may be an outcome" in roles["zz"]
    assert "--ignore" in roles["k_b"]
    assert roles["ww"] == "numeric"


def test_a_shared_word_for_a_count_or_an_amount_is_no_kinship(init, random):
    columns = {name: random.poisson(0.2, ROWS) for name in ("num_dui", "num_pets", "claims_n1")}
    columns["clm_freq"] = random.poisson(0.4, ROWS)
    columns["oldclaim"] = random.gamma(columns["clm_freq"], 900)
    assert init(columns, "num_claims")[0]["features"] == set(columns)


def test_the_same_event_over_a_longer_time_is_an_outcome(init, random):
    month = random.exponential(100, ROWS)
    columns = {f"bad_{most}m": 1 * (month < most) for most in (12, 24)}
    data, _ = init(columns | {"delinq_12m": random.poisson(0.2, ROWS)}, "bad_12m")
    assert data["features"] == {"delinq_12m"}


def test_words_that_only_look_like_the_past_hide_no_outcome(init, random):
    names = ["ultimate_loss", "claims_passenger", "claims_freight", "sinistres_ant"]
    data, _ = init({name: random.poisson(0.2, ROWS) for name in names}, "montant")
    assert data["features"] == {"sinistres_ant"}


def test_flags_beside_a_flag_stay(init, random):
    names = ["is_default", "is_urban", "has_phone", "default_plan"]
    data, _ = init({name: 1 * (random.random(ROWS) < 0.15) for name in names}, "is_default")
    assert data["features"] == set(names[1:])


@pytest.mark.parametrize(
    "name",
    [
        "Year",
        "CalYear",
        "accident_year",
        "Année",
        "exercice",
        "Schadenjahr",
        "boekjaar",
        "año",
        "anno_polizza",
        "UWY",
    ],
)
def test_the_year_of_experience_is_no_feature(name, init, random):
    others = {own: random.integers(2015, 2021, ROWS) for own in ("veh_year", "Baujahr", "bouwjaar")}
    others["annee_naissance"] = random.integers(1950, 2000, ROWS)
    data, _ = init({name: random.integers(2019, 2024, ROWS)} | others)
    assert (data["calendar"], data["features"]) == (name, set(others))


def test_the_year_of_a_claim_is_an_outcome(init, random):
    claims = random.poisson(0.2, ROWS)
    year = np.where(claims > 0, random.integers(2019, 2024, ROWS), np.nan)
    data, _ = init({"claims": claims, "claim_year": year})
    assert (data.get("calendar"), data["features"]) == (None, set())


def test_values_tell_the_year_of_a_car_from_that_of_the_cover(init, random):
    built = 2023 - random.gamma(2, 4, ROWS).astype(int)
    data, roles = init({"Year": built, "policy_year": random.integers(1, 9, ROWS)})
    assert (data.get("calendar"), data["features"]) == (None, {"Year", "policy_year"})
    assert "--year" in roles["Year"]
    policy = np.arange(ROWS) // 3
    columns = {"policy_id": policy, "year": 2015 + policy % 6, "per": 2021 + np.arange(ROWS) % 3}
    data, _ = init(columns)
    assert (data["calendar"], data["features"]) == ("per", {"year"})


@pytest.mark.parametrize(
    "options",
    [
        {"keep": ["year"]},
        {"categorical": ["year"]},
        {"set": ["models.tariff.factors={year: {control: true}}"]},
    ],
)
def test_a_year_that_the_user_treats_as_a_feature_stays_one(options, init, random):
    data, _ = init({"year": random.integers(2019, 2024, ROWS)}, **options)
    assert (data.get("calendar"), data["features"]) == (None, {"year"})


@pytest.mark.parametrize(
    "options",
    [
        {"year": "t"},
        {"set": ["data.calendar=t"]},
        {"set": ["split.method=time", "split.column=t"]},
        {"set": ["split.method=column", "split.column=t", "split.test_values=['2023']"]},
    ],
)
def test_an_option_names_the_year_whatever_it_is_called(options, init, random):
    data, _ = init({"t": random.integers(2014, 2024, ROWS)}, **options)
    assert (data["calendar"], data["features"]) == ("t", set())


@pytest.mark.parametrize("refit", [True, False])
def test_a_split_by_time_advises_a_refit_only_if_there_is_none(refit, init, random, capsys):
    options = ["split.method=time", "split.column=year", f"refit={str(refit).lower()}"]
    init({"year": random.integers(2014, 2024, ROWS)}, set=options)
    assert ("refit=true" in "".join(capsys.readouterr())) != refit


def test_no_advice_is_given_that_was_taken(init, random):
    columns = {name: random.gamma(9, 30, ROWS) for name in ("premium", "premium_fire")}
    columns["policy_id"] = np.arange(ROWS) // 2
    data, roles = init(columns, current="premium", set=["split.method=stratified"])
    assert "--current" not in roles["premium_fire"]
    assert (data["split"]["column"], roles["policy_id"]) == (None, "id")


@pytest.mark.parametrize(
    ("name", "draw", "role"),
    [
        ("LOAN", lambda r: np.sort(r.choice(np.arange(1000, 90000, 100), ROWS)), "numeric"),
        ("loan", lambda r: r.lognormal(9, 0.8, ROWS).round(), "numeric"),
        ("account", lambda r: r.normal(500, 2000, ROWS).round(2), "numeric"),
        ("price_index", lambda r: r.normal(100, 10, ROWS), "numeric"),
        ("loan", lambda r: 10**5 + r.permutation(9 * 10**5)[:ROWS], "id"),
        ("policy", lambda r: 10 * np.arange(ROWS), "id"),
        ("loan_id", lambda r: 100 * r.permutation(10**5)[:ROWS], "id"),
    ],
)
def test_an_amount_is_no_id(name, draw, role, init, random):
    assert init({name: draw(random)})[1][name].split()[0] == role
