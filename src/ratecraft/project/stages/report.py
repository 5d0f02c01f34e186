"""Write the metrics, the plots and the page, and name the champion."""

from ratecraft.core.files import atomic_folder, write_json, write_text
from ratecraft.core.progress import tell
from ratecraft.engine.champion import headline_metrics
from ratecraft.engine.needs import reported_params
from ratecraft.engine.values import Tables
from ratecraft.project import paths
from ratecraft.project.freshness import write_receipt
from ratecraft.project.scores import write_scores
from ratecraft.project.searches import read_searches
from ratecraft.project.store import (
    open_chain,
    read_checksums,
)


def _write_plots(models: dict[str, Tables]) -> None:
    with atomic_folder(paths.PLOTS) as folder:
        for name, tables in models.items():
            for plot, table in (("calibration", tables["lift"]), ("lorenz", tables["lorenz"])):
                write_text(
                    folder / plot / f"{name}.csv", table.to_csv(index=False, lineterminator="\n")
                )


def run() -> None:
    chain = open_chain()
    report = chain.report(read_searches())
    results = report.results
    with atomic_folder(paths.SCORES) as folder:
        write_scores(report, reported_params(chain.params), folder)
        write_receipt(chain.params, None, read_checksums(), folder)
    metrics = {
        name: {
            split: {key: float(f"{value:.10g}") for key, value in row.dropna().items()}
            for split, row in headline_metrics(chain.params, tables).iterrows()
        }
        for name, tables in results.models.items()
    }
    write_json(paths.METRICS, metrics)
    _write_plots(results.models)
    write_text(paths.PAGE, report.page)
    reason = f", which obeys your rules ({results.obeyed})" if results.obeyed else ""
    tell(f"Champion: {results.champion}{reason}. The report is {paths.PAGE}.")
