"""`ratecraft export`: a tariff as a workbook and as CSV, and the embeddings as tables."""

from contextlib import chdir
from pathlib import Path

from ratecraft.core.names import safe_name
from ratecraft.project import paths
from ratecraft.project.api import load_saved
from ratecraft.project.artifacts import load_portfolio, read_artifact
from ratecraft.tariffs.distillation import embeddings_in, tabulate
from ratecraft.tariffs.sheets import summarise, tariff_table, workbook_sheets
from ratecraft.tariffs.spreadsheets import write_spreadsheet_csv, write_workbook


def export_tariff(name: str | None, out: Path | None) -> None:
    project = paths.find_project(Path())
    model = load_saved(project, name)
    with chdir(project):
        portfolio = load_portfolio()
    out = out or Path("exports")
    stem = out.with_suffix("") if out.suffix in (".xlsx", ".csv") else out / f"tariff_{model.name}"
    tabulated = tabulate(model, portfolio if model.refitted else portfolio.part("train"))
    table = tariff_table(model, tabulated)
    summary = summarise(model, tabulated, portfolio.part("test"))
    deviances = summary["Test deviance of this tariff"], summary["Test deviance of the model"]
    where = "Test deviance"
    if model.refitted:
        where = "Deviance on test rows that the refit has seen"
        summary = {
            key.replace("Test deviance", "In-sample deviance"): v for key, v in summary.items()
        }
        metrics = read_artifact(project / paths.CALIBRATION / model.name / "metrics.parquet")
        summary["Test deviance of the held-out fit"] = metrics.set_index("split").loc[
            "test", "deviance"
        ]
    written = [Path(f"{stem}.xlsx"), Path(f"{stem}.csv")]
    write_workbook(workbook_sheets(table, summary), written[0])
    write_spreadsheet_csv(table, written[1])
    names: list[str] = []
    for column, embedding in embeddings_in(model.predictor).items():
        names.append(safe_name(column, taken=names))
        written.append(Path(f"{stem}_embedding_{names[-1]}.csv"))
        write_spreadsheet_csv(embedding.to_table(), written[-1])
    kind = "distilled from" if tabulated.distilled else "of"
    files = ", ".join(map(str, written))
    print(f"Wrote the tariff {kind} {model.name}, in {len(table):,} entries: {files}")
    print(
        f"{where}: {deviances[0]:.6g} for the tariff, {deviances[1]:.6g} for the model; "
        f"lost {summary['Deviance lost']:.3g}."
    )
