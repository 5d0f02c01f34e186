"""Draw a simulated portfolio."""

from ratecraft.project import paths
from ratecraft.project.params import load_params
from ratecraft.reading.writing import write_parquet
from ratecraft.simulation.motor import simulate


def run(name: str) -> None:
    write_parquet(simulate(load_params().simulations[name]), paths.RAW / f"{name}.parquet")
