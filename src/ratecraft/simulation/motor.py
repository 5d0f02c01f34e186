"""A simulated motor portfolio whose true claim frequency is known."""

import numpy as np
import pandas as pd

from ratecraft.simulation.settings import SimulationSettings

_MAKES = 12
_MODELS = 8
_USES = {
    "commuting to the office": 0.0,
    "weekend trips with the family": -0.15,
    "parcel delivery in town": 0.5,
    "shopping and school runs": -0.05,
    "long distance sales visits": 0.25,
}
_PARKING = {"kept in a garage": -0.15, "parked on the street": 0.15, "left on the driveway": 0.0}


def simulate(settings: SimulationSettings) -> pd.DataFrame:
    """Policies with Poisson claims of mean `true_mean`, and gamma amounts.

    The log frequency adds a smooth effect of place, effects of make and model, a U-shaped effect
    of age, a product of youth and power, and an effect of the text. `colour` has none.
    """
    random = np.random.default_rng(settings.seed)
    rows, towns = settings.rows, settings.towns
    places = random.uniform([46.0, 2.0], [49.0, 6.5], size=(towns, 2)).round(4)
    hills = random.uniform([46.0, 2.0], [49.0, 6.5], size=(8, 2))
    nearness = np.exp(-((places[:, None] - hills) ** 2).sum(axis=2) / (2 * 0.6**2))
    terrain = nearness @ np.resize([1.0, -1.0], len(hills))
    terrain = 0.3 * (terrain - terrain.mean()) / terrain.std()
    sizes = random.lognormal(0, 0.8, towns)
    town = random.choice(towns, rows, p=sizes / sizes.sum())

    model = random.integers(_MAKES * _MODELS, size=rows)
    make = model // _MODELS
    vehicle = random.normal(0, 0.15, _MAKES)[make] + random.normal(0, 0.05, _MAKES * _MODELS)[model]
    age = np.minimum(18 + random.gamma(3.0, 9.0, rows), 90).astype(int)
    power = np.clip(random.lognormal(4.4, 0.3, rows), 35, 250).round().astype(int)
    vehicle_age = np.minimum(random.poisson(7, rows), 25)
    youth = np.exp(-(age - 18) / 10)
    use, parking = random.integers(len(_USES), size=rows), random.integers(len(_PARKING), size=rows)

    link = (
        np.log(0.11)
        + terrain[town]
        + vehicle
        + 0.9 * youth
        + 0.4 * (np.maximum(age - 60, 0) / 20) ** 2
        + 1.6 * youth * np.log(power / 80)
        - 0.02 * (vehicle_age - 7)
        + np.array(list(_USES.values()))[use]
        + np.array(list(_PARKING.values()))[parking]
    )
    exposure = np.where(random.random(rows) < 0.6, 1, random.uniform(0.05, 1, rows)).round(2)
    true_mean = exposure * np.exp(link)
    claims = random.poisson(true_mean)
    severity = 1500 * (power / 80) ** 0.5
    notes = [f"{first}, {second}" for first in _USES for second in _PARKING]

    def named(codes: np.ndarray, labels: list[str]) -> pd.Series:
        return pd.Series(pd.Categorical.from_codes(codes, labels)).astype("str")

    return pd.DataFrame(
        {
            "policy": np.arange(1, rows + 1),
            "exposure": exposure,
            "claims": claims,
            "amount": random.gamma(1.5 * claims, severity / 1.5).round(2),
            "age": age,
            "power": power,
            "vehicle_age": vehicle_age,
            "town": named(town, [f"T{number:03}" for number in range(towns)]),
            "latitude": places[town, 0],
            "longitude": places[town, 1],
            "make": named(make, [f"make {chr(65 + number)}" for number in range(_MAKES)]),
            "model": named(model, [f"model {number}" for number in range(_MAKES * _MODELS)]),
            "colour": named(random.integers(4, size=rows), ["black", "blue", "red", "white"]),
            "note": named(use * len(_PARKING) + parking, notes),
            "true_mean": true_mean,
        }
    )
