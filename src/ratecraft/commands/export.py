"""`ratecraft export`: a model as a tariff, a scorecard, a query or PMML."""

from pathlib import Path

from ratecraft.core.errors import RatecraftError, suggestion
from ratecraft.core.files import write_text
from ratecraft.core.names import safe_name
from ratecraft.core.progress import tell
from ratecraft.exports.dialects import dialect_named
from ratecraft.exports.pmml import write_pmml
from ratecraft.exports.scorecard import compute_scorecard
from ratecraft.exports.spreadsheets import write_spreadsheet_csv
from ratecraft.exports.sql import write_query
from ratecraft.exports.tables import inputs_table, tariff_table, words_table
from ratecraft.exports.workbook import write_tariff_workbook
from ratecraft.models.saved import SavedModel
from ratecraft.portfolio.table import Portfolio
from ratecraft.project import paths
from ratecraft.project.loading import load_named
from ratecraft.project.store import read_artifact, read_prepared
from ratecraft.ratebook.book import RateBook
from ratecraft.ratebook.building import build_book
from ratecraft.ratebook.distillation import Tabulated, embeddings_in, is_tables, tabulate
from ratecraft.ratebook.evidence import compute_evidence
from ratecraft.ratebook.recovery import recovered_tariff, summarise_recovery
from ratecraft.ratebook.summary import summarise, summarise_card

_PROGRAMS = {"sql": "query", "pmml": "PMML"}
_FORMATS = ("tariff", "scorecard", *_PROGRAMS)
Summary = dict[str, object]


def _summary(
    project: Path, model: SavedModel, tabulated: Tabulated, test: Portfolio
) -> tuple[Summary, str]:
    """The workbook's first sheet, and its gist in a line."""
    summary, where = summarise(model, tabulated, test), "Test deviance"
    figures = (
        f"{summary['Test deviance of this tariff']:.6g} for the tariff, "
        f"{summary['Test deviance of the model']:.6g} for the model; "
        f"lost {summary['Deviance lost']:.3g}."
    )
    if (alike := summary.get("Grades as in predict")) is not None:
        figures += f" The grade is that of predict for {alike}."
    if model.refitted:
        where = "Deviance on test rows that the refit has seen"
        summary = {
            key.replace("Test deviance", "In-sample deviance"): v for key, v in summary.items()
        }
        metrics = read_artifact(project / paths.CALIBRATION / model.name / "metrics.parquet")
        summary["Test deviance of the held-out fit"] = metrics.set_index("split").loc[
            "test", "deviance"
        ]
    return summary, f"{where}: {figures}"


def _words(book: RateBook, stem: Path) -> list[Path]:
    if not book.texts:
        return []
    write_spreadsheet_csv(words_table(book), file := Path(f"{stem}_words.csv"))
    return [file]


def _grades(book: RateBook, stem: Path) -> list[Path]:
    if book.grades is None:
        return []
    write_spreadsheet_csv(book.grades.table, file := Path(f"{stem}_grades.csv"))
    return [file]


def _tariff(model: SavedModel, tabulated: Tabulated, summary: Summary, stem: Path) -> list[Path]:
    book = build_book(model, tabulated)
    table = tariff_table(book)
    written = [Path(f"{stem}{end}") for end in (".xlsx", ".csv", "_inputs.csv")]
    write_tariff_workbook(book, summary | {"Entries": len(table)}, written[0])
    write_spreadsheet_csv(table, written[1])
    write_spreadsheet_csv(inputs_table(book), written[2])
    names: list[str] = []
    for column, embedding in embeddings_in(model.predictor).items():
        names.append(safe_name(column, taken=names))
        written.append(Path(f"{stem}_embedding_{names[-1]}.csv"))
        write_spreadsheet_csv(embedding.to_table(), written[-1])
    return written + _words(book, stem) + _grades(book, stem)


def _scorecard(
    model: SavedModel,
    tabulated: Tabulated,
    summary: Summary,
    stem: Path,
    rows: Portfolio,
    test: Portfolio,
) -> list[Path]:
    book = build_book(model, tabulated)
    if book.anchor is not None:
        raise RatecraftError(
            f"{model.name} starts from each row's own price of today, which no bin of a scorecard "
            "can hold. Export a model without `prior`, or use --format sql."
        )
    card = compute_scorecard(book, compute_evidence(tabulated.parts[""], model.cleaner, rows))
    tested = compute_evidence(tabulated.parts[""], model.cleaner, test)
    summary = summarise_card(book, summary, tested, test, model.long_run_shift)
    written = [Path(f"{stem}{end}") for end in (".xlsx", ".csv", "_inputs.csv")]
    card.write_workbook(summary, written[0])
    write_spreadsheet_csv(card.bins, written[1])
    write_spreadsheet_csv(inputs_table(book), written[2])
    for item in filter(summary.__contains__, ["Cost of rounding", "Straight lines"]):
        tell(f"{item}: {summary[item]}")
    return written + _words(book, stem) + _grades(book, stem)


def _program(
    model: SavedModel, tabulated: Tabulated, gist: str, file: Path, dialect: str | None
) -> list[Path]:
    """SQL or PMML, by the file's ending."""
    notes = [
        f"This is a tariff distilled from the model, and prices differ. {gist}"
    ] * tabulated.distilled
    notes += ["The model was refitted on every row."] * model.refitted
    book = build_book(model, tabulated)
    document = (
        write_query(book, notes, dialect) if file.suffix == ".sql" else write_pmml(book, notes)
    )
    write_text(file, document.text)
    for limit in document.limits:
        tell(f"Note: {limit}")
    return [file, *_words(book, file.with_suffix(""))]


def export_model(
    name: str | None,
    out: Path | None,
    form: str | None,
    dialect: str | None = None,
    *,
    recovered: bool = False,
    combined: bool = False,
) -> None:
    out = out or Path("exports")
    implied = out.suffix[1:] if out.suffix[1:] in _PROGRAMS else "sql" if dialect else "tariff"
    form = (form or implied).lower()
    if form not in _FORMATS:
        raise RatecraftError(f"There is no format '{form}'. {suggestion(form, _FORMATS)}")
    if dialect is not None and form != "sql":
        raise RatecraftError(f"--dialect is for SQL, and not for the format {form}. Leave it out.")
    dialect_named(dialect)
    model = recovered_tariff(load_named(name)) if recovered else load_named(name)
    if form == "scorecard":
        model.points()
    if combined and not model.cleaner.columns.perils:
        raise RatecraftError(f"--combined joins perils, and {model.name} has none. Leave it out.")
    usual = (
        f"{'scorecard' if form == 'scorecard' else 'tariff'}_{model.name}" + "_combined" * combined
    )
    stem = out.with_suffix("") if out.suffix in (".xlsx", ".csv", ".sql", ".pmml") else out / usual
    if name is not None and Path(name).name != name:
        if form not in _PROGRAMS or combined or not is_tables(model):
            raise RatecraftError(
                f"This export needs the project's rows, so name a model of the project and not "
                f"{name}. A folder alone gives SQL or PMML, if its model is made of tables."
            )
        written = _program(model, tabulate(model), "", Path(f"{stem}.{form}"), dialect)
        print(f"Wrote the {_PROGRAMS[form]} of {model.name}: {', '.join(map(str, written))}")
        return
    project = paths.find_project(Path())
    prepared = read_prepared(project)
    portfolio = prepared.portfolio
    fitted = prepared.fitted_rows(model)
    tabulated = tabulate(model, fitted, combined=combined)
    printed = tabulated if form in _PROGRAMS else tabulated.in_steps()
    if recovered:
        summary, gist = summarise_recovery(model, printed, fitted, portfolio.part("test"))
    else:
        summary, gist = _summary(project, model, printed, portfolio.part("test"))
    if prepared.is_partial and (sample := prepared.sample):
        summary["Sample"] = (
            f"The book has {sample.book_rows:,} rows. The factors, the deviances, a scorecard's "
            f"counts and any distilled table are from a sample of {sample.rows:,}."
            + " So is the whole fit."
            * (not model.refitted)
        )
    if form in _PROGRAMS:
        written = _program(model, tabulated, gist, Path(f"{stem}.{form}"), dialect)
    elif form == "scorecard":
        written = _scorecard(model, tabulated, summary, stem, fitted, portfolio.part("test"))
    else:
        written = _tariff(model, tabulated, summary, stem)
    what, kind = _PROGRAMS.get(form, form), "distilled from" if tabulated.distilled else "of"
    print(f"Wrote the {what} {kind} {model.name}: {', '.join(map(str, written))}", gist, sep="\n")
