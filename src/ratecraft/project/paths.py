"""Where things are in a project. dvc.yaml names the same paths."""

from pathlib import Path

from ratecraft.core.errors import RatecraftError

PARAMS = Path("params.yaml")
PIPELINE = Path("dvc.yaml")
SCRIPTS = Path("stages")
DATA = Path("data")
RAW = Path("data/raw")
STAMPS = Path("data/stamps")
CLEAN = Path("data/clean")
GRAPHS = Path("data/graphs")
EMBEDDINGS = Path("data/embeddings")
AUTOENCODERS = Path("data/autoencoders")
INPUTS = Path("data/inputs")
FITS = Path("data/fits")
KINDS = Path("data/kinds")
BLENDS = KINDS / "blend"
CALIBRATION = Path("data/calibration")
MODELS = Path("data/models")
EXPLANATIONS = Path("data/explanations")
SEARCHES = Path("searches")
TRIALS = Path("data/trials")
SCORES = Path("data/scores")
TEST_PREDICTIONS = SCORES / "test.parquet"
FOLD_PREDICTIONS = SCORES / "out_of_fold.parquet"
SUMMARY = SCORES / "summary.json"
METRICS = Path("reports/metrics.json")
PLOTS = Path("reports/plots")
CHECKSUMS = Path(".dvc/tmp/ratecraft-checksums.json")
PAGE = Path("reports/index.html")


def find_project(start: Path) -> Path:
    """The project that holds this folder."""
    start = start.resolve()
    for folder in (start, *start.parents):
        if (folder / PARAMS).is_file():
            return folder
    raise RatecraftError(
        f"{start} is not in a ratecraft project: no params.yaml is there or above. Go to the "
        "project's folder, or make one with `ratecraft init`."
    )


def fit_of(model: str, kind: str) -> Path:
    """Blends are made in a stage of their own, once all other models are fitted."""
    return (BLENDS if kind == "blend" else FITS) / model


def of_fold(number: int) -> Path:
    """Within a stage's folder, where the same result of a fold lies. 0 is the project's own."""
    return Path(f"fold-{number}") if number else Path()


def keep_folders(*folders: Path) -> None:
    """Stages depend on these, and DVC fails on a folder that an empty `foreach` never made."""
    for folder in folders:
        folder.mkdir(parents=True, exist_ok=True)
        if not (folder / ".keep").exists():
            (folder / ".keep").touch()
