"""Draw a simulated portfolio."""

from ratecraft.project import paths
from ratecraft.project.params import load_params
from ratecraft.tables.simulation import simulate
from ratecraft.tables.writing import write_parquet


def run(name: str) -> None:
    write_parquet(simulate(load_params().simulations[name]), paths.RAW / f"{name}.parquet")
