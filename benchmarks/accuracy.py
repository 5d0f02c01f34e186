"""The default models on the real portfolios, with each stage's time beside LightGBM's."""

import json
from contextlib import contextmanager

import pandas as pd

from common import choose, deviances, editing, entries, project, real_file, repro, run, show


def _fits(stages):
    fits = stages.filter(like="fit@", axis=0).rename(index=lambda name: name.removeprefix("fit@"))
    return fits.assign(against_gbm=fits["seconds"] / fits["seconds"].get("gbm", float("nan")))


def _report(folder):
    stages = repro(folder)
    table = deviances(folder).join(_fits(stages))
    show(f"{folder.name}: deviance times 100, and the fit stage", table)
    kinds = stages["seconds"].groupby(stages.index.str.split("@").str[0], sort=False).sum()
    print("Seconds:", kinds.round(1).to_dict())
    print(f"Page: {(folder / 'reports/index.html').stat().st_size / 1e6:.1f} MB")


@contextmanager
def french():
    """With the defaults that `init --data` gives any table."""
    with project("fremtpl2-example", "--example", "fremtpl2") as example:
        data = ["--data", example / "data/raw/fremtpl2.parquet", "--split-column", "split"]
        with project("fremtpl2", *data, "--target", "ClaimNb", "--exposure", "Exposure") as folder:
            yield folder


def fremtpl2():
    """Three seeds, each with other validation rows and starts, and the same test rows."""
    tests, stages, records = {}, {}, {}
    with french() as folder:
        for seed in (1, 2, 3):
            with editing(folder) as params:
                params["seed"] = seed
            stages[seed] = repro(folder)
            champion = json.loads((folder / "data/scores/summary.json").read_text())["champion"]
            tests[seed] = deviances(folder)["test"]
            records[seed] = {"default price": champion, "entries": entries(folder, "tariff")}
            records[seed]["whole run"] = round(stages[seed]["seconds"].sum())
    table = pd.DataFrame(tests).assign(mean=lambda own: own.mean(axis=1))
    table = table.join(_fits(pd.concat(stages).groupby("stage").mean()))
    show("freMTPL2: test deviance times 100 by seed, and the fit stage", table)
    show("The tariff", pd.DataFrame(records).T)


def example(name):
    with project(name, "--example", name) as folder:
        _report(folder)


def thesis():
    """The rows of Warnauts's Table 6.1."""
    with project("lendingclub-paper", "--example", "lendingclub-paper") as folder:
        with editing(folder) as params:
            local, texts = params["models"]["localglmnet"], params["data"]["text"]
            words = {"pooling": "max", "word_effects": False}
            word2vec = words | {"vectors": "word2vec", "dimensions": 32}
            params["models"] |= {
                "reduced": local | {"exclude": [*texts, "revol_util", "open_acc"]},
                "text_learned": local | {"exclude": texts[1:], "text": words},
                "text_word2vec": local
                | {"exclude": texts[2:], "text": word2vec | {"frozen": True}},
                "text_fine_tuned": local | {"exclude": [], "text": word2vec},
            }
            params["explanations"] |= {"shap": "none", "noise_test": False}
        _report(folder)
        tests = {
            name: pd.read_parquet(folder / f"data/calibration/{name}/tests.parquet").set_index(
                "test"
            )
            for name in params["models"]
        }
        show("Calibration", pd.concat(tests).loc[:, ["statistic", "p_value"]].unstack())


def premium():
    """Frequency times severity against Tweedie models, on the Belgian amounts."""
    with project("premium", "--example", "bemtpl97") as folder:
        with editing(folder) as params:
            params["data"] |= {"target": "amount", "family": "tweedie", "claims": "nclaims"}
            glm = params["models"]["glm"]
            product = {"kind": "frequency_severity", "frequency": glm, "severity": dict(glm)}
            params["tuning"] = {}
            params["models"] = {"glm": dict(glm), "gbm": params["models"]["gbm"]}
            params["models"] |= {
                "product": product,
                "product_capped": product | {"large_loss": 50_000},
            }
        _report(folder)
        print(pd.read_parquet(folder / "data/fits/product_capped/tables/loading.parquet"))
        print(run(folder, "ratecraft", "export", "--model", "product_capped"))


if __name__ == "__main__":
    real_file("beMTPL97.rda")
    choose(
        {
            "fremtpl2": fremtpl2,
            "bemtpl97": lambda: example("bemtpl97"),
            "lendingclub": lambda: example("lendingclub"),
            "thesis": thesis,
            "premium": premium,
        }
    )
