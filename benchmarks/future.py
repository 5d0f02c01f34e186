"""How near development and trend come to a simulation's known future cost.

    python benchmarks/future.py [SEEDS]

Claims inflate by 7% a year, are reported four months late on average, and open at 60% of their
cost. Each line gives the price over the truth, less 1, for a GLM refitted on every row.
"""

import sys
from pathlib import Path

import numpy as np

from ratecraft import Model

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from developing import QUOTES, TREND, Book

BOTH = {"development": "auto", "trend": TREND}
JUNE = {"extract": "2023-06-30", "dated": False}
CASES = {
    "nothing set": ({}, Book.views, {}),
    "yearly valuations": ({}, Book.views, BOTH),
    "the same, trend given": ({}, Book.views, BOTH | {"trend": TREND | {"annual": 0.07}}),
    "yearly, last in June": (JUNE, Book.views, BOTH),
    "quarterly, under four years": ({"extract": "2022-08-17"}, lambda b: b.views("QE"), BOTH),
    "payments": ({}, Book.payments, BOTH),
    "reports, reserves right": ({"reserve": 1}, Book.reports, BOTH),
    "reports, reserves too low": ({}, Book.reports, BOTH),
    "yearly, a tenth of the book": ({"size": 2000}, Book.views, BOTH),
}


def main(seeds: int) -> None:
    print(f"{'':30}{'mean':>8}{'worst':>8}")
    for name, (options, claims, settings) in CASES.items():
        errors = []
        for seed in range(seeds):
            book = Book(seed, **options)
            model = Model(book.chain(claims(book), {"refit": True}, **settings).fit("glm").refit)
            errors.append(model.predict(QUOTES)["prediction"].sum() / book.truth().sum() - 1)
        print(f"{name:30}{np.mean(errors):+8.1%}{max(errors, key=abs):+8.1%}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 5)
