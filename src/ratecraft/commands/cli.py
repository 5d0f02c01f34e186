"""The command line. Each command imports what it needs, so that --help is instant."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ratecraft.core.errors import RatecraftError
from ratecraft.core.failures import reported
from ratecraft.core.startup import own_process
from ratecraft.version import __version__

if TYPE_CHECKING:
    from ratecraft.reading.settings import ReadSettings

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


_CHAMPION = "Default: the model that the report's verdict names."
Scheduler = Annotated[
    str | None, _option("ADDRESS", "A Dask scheduler. Default: cluster.scheduler.")
]
Reading = Annotated[
    list[str] | None,
    _option("KEY=VALUE", "How to read the file where it is ambiguous; any key of data.read."),
]


def _read_settings(options: list[str] | None) -> "ReadSettings":
    from ratecraft.core.validation import validated
    from ratecraft.reading.settings import ReadSettings

    given: dict[str, Any] = {}
    for option in options or []:
        key, equals, value = option.partition("=")
        if not equals:
            raise RatecraftError(f"--read {option} is not of the form --read KEY=VALUE.")
        given[key] = (
            [*given.get(key, []), value] if key == "missing" else value.replace("\\t", "\t")
        )
    return validated(ReadSettings, given, "--read")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"ratecraft {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Pricing and credit-risk models from a DVC pipeline."""


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
    example: Annotated[
        str | None,
        _option(
            "NAME",
            "simulated, bemtpl97, fremtpl2, fremtpl2-paper, lendingclub or lendingclub-paper.",
        ),
    ] = None,
    data: Annotated[
        Path | None,
        _option("PATH", "The portfolio: CSV, xlsx, parquet, R, SAS, Stata, SPSS, or a folder."),
    ] = None,
    target: Annotated[str | None, _option("COL", "The column to predict.")] = None,
    exposure: Annotated[str | None, _option("COL", "Time at risk.")] = None,
    weight: Annotated[str | None, _option("COL", "The weight of each row.")] = None,
    weight_kind: Annotated[
        str | None, _option("NAME", "count, sampling or precision. Default: guessed.")
    ] = None,
    trials: Annotated[
        str | None, _option("COL", "The number of trials, if the target counts events among them.")
    ] = None,
    offset: Annotated[
        str | None, _option("COL", "A known factor that multiplies the mean; not its logarithm.")
    ] = None,
    current: Annotated[str | None, _option("COL", "Today's price, to compare with.")] = None,
    family: Annotated[
        str | None,
        _option("NAME", "poisson, bernoulli, gamma, tweedie or gaussian. Default: guessed."),
    ] = None,
    id: Annotated[str | None, _option("COL", "The column that identifies a row.")] = None,
    split_column: Annotated[
        str | None, _option("COL", "Says which rows are train, validation or test.")
    ] = None,
    ignore: Annotated[list[str] | None, _option("A,B", "Columns to leave out.")] = None,
    protected: Annotated[
        list[str] | None,
        _option("COL", "A column, such as sex, that no price may read. Repeat it for more."),
    ] = None,
    categorical: Annotated[list[str] | None, _option("A,B", "Columns that are categories.")] = None,
    text: Annotated[list[str] | None, _option("A,B", "Columns of free text.")] = None,
    geo: Annotated[
        list[str] | None, _option("COL:LAT,LON", "A category and its coordinates.")
    ] = None,
    hierarchy: Annotated[
        list[str] | None, _option("CHILD:PARENT", "A category and its parent.")
    ] = None,
    geo_file: Annotated[
        list[str] | None, _option("COL:FILE", "A category, and a table of its coordinates.")
    ] = None,
    nested: Annotated[
        list[str] | None,
        _option(
            "A,B",
            "Codes, such as postcodes, whose first characters name a larger area. Default: "
            "guessed.",
        ),
    ] = None,
    start: Annotated[str | None, _option("COL", "The first day of cover.")] = None,
    end: Annotated[str | None, _option("COL", "The end of cover; empty if it is open.")] = None,
    cancelled: Annotated[
        str | None, _option("COL", "The date of cancellation or lapse. Default: guessed.")
    ] = None,
    year: Annotated[str | None, _option("COL", "The calendar year that a row covers.")] = None,
    claims_file: Annotated[
        Path | None, _option("FILE", "Claims, to join on --id as claim_count and claim_amount.")
    ] = None,
    claim_amount: Annotated[
        str | None, _option("COL", "The claims file's column of amounts.")
    ] = None,
    claim_id: Annotated[
        str | None,
        _option(
            "COL",
            "The claims file's policy ids. If that file has the --id column too, its claim "
            "numbers.",
        ),
    ] = None,
    claim_date: Annotated[
        str | None, _option("COL", "The claims file's dates or years of loss.")
    ] = None,
    claim_valued: Annotated[
        str | None,
        _option(
            "COL", "The claims file's valuation dates. Only a claim's latest valuation counts."
        ),
    ] = None,
    covers: Annotated[
        str | None,
        _option("COL:A,B", "The claims file's column of covers, and the covers to keep."),
    ] = None,
    peril: Annotated[
        str | None, _option("COL", "The claims file's column of perils. Default: guessed.")
    ] = None,
    perils: Annotated[
        list[str] | None,
        _option("A,B", "Without a claims file, a column of amounts for each peril."),
    ] = None,
    held: Annotated[
        list[str] | None,
        _option(
            "NAME:COL", "A peril is covered where COL is true or above zero. Default: guessed."
        ),
    ] = None,
    positive: Annotated[
        str | None, _option("VALUE", "The target's value that is the event.")
    ] = None,
    keep: Annotated[
        list[str] | None,
        _option("A,B", "Columns to keep as features, although init would leave them out."),
    ] = None,
    filter: Annotated[
        list[str] | None, _option("RULE", "Rows to keep: 'COL>=0', 'COL>0', 'COL=A|B', 'COL!=A'.")
    ] = None,
    set: Annotated[
        list[str] | None,
        _option("KEY=VALUE", "Set any key of params.yaml, such as split.test=0.3."),
    ] = None,
    read: Reading = None,
) -> None:
    """Make a project from an example or from your own file."""
    from ratecraft.commands.init import create_example, create_project
    from ratecraft.starting.request import Request

    request = Request(
        target=target or "",
        exposure=exposure,
        weight=weight,
        weight_kind=weight_kind and weight_kind.lower(),
        trials=trials,
        offset=offset,
        current=current,
        family=family and family.lower(),
        id=id,
        split_column=split_column,
        ignore=ignore or [],
        protected=protected or [],
        categorical=categorical or [],
        text=text or [],
        geo=geo or [],
        hierarchy=hierarchy or [],
        geo_file=geo_file or [],
        nested=nested or [],
        start=start,
        end=end,
        cancelled=cancelled,
        year=year,
        claims_file=claims_file,
        claim_amount=claim_amount,
        claim_id=claim_id,
        claim_date=claim_date,
        claim_valued=claim_valued,
        covers=covers,
        peril=peril,
        perils=perils or [],
        held=held or [],
        positive=positive,
        keep=keep or [],
        filter=filter or [],
        set=[*(set or [])],
        read=_read_settings(read),
    )
    if example is not None and request != Request(""):
        raise RatecraftError("--example sets the columns' roles itself. Give it only with --data.")
    if example is not None:
        create_example(folder, example, data)
    elif data is None or (target is None and claims_file is None and not perils):
        raise RatecraftError("Give --example NAME, or --data FILE with --target COL.")
    elif request.lacks_its_claims:
        raise RatecraftError("The options about claims need --claims-file FILE.")
    else:
        create_project(folder, data, request)


@app.command()
def predict(
    file: Annotated[
        Path,
        typer.Argument(
            help="The rows to price, with the columns of the portfolio. They need no target."
        ),
    ],
    out: Annotated[Path, _option("PATH", "Where to write: .csv, .parquet, or a folder.")],
    model: Annotated[
        str | None, _option("NAME", f"A model, or the path of a copy of its folder. {_CHAMPION}")
    ] = None,
    explain: Annotated[
        bool, typer.Option("--explain", help="Add each feature's contribution.")
    ] = False,
    reasons: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, max=20, help="Add the score, and N adverse reasons."),
    ] = None,
    read: Reading = None,
    scheduler: Scheduler = None,
) -> None:
    """Price every row of a file, or of a folder of parquet files."""
    from ratecraft.commands.predict import predict_file

    predict_file(
        file,
        out,
        model,
        _read_settings(read),
        explain=explain,
        reasons=reasons,
        scheduler=scheduler,
    )


@app.command()
def export(
    model: Annotated[str | None, _option("NAME", _CHAMPION)] = None,
    out: Annotated[
        Path | None,
        _option("PATH", "A folder, or a name in .xlsx, .csv, .sql or .pmml. Default: exports."),
    ] = None,
    format: Annotated[
        str | None, _option("NAME", "tariff, scorecard, sql or pmml. Default: tariff.")
    ] = None,
    dialect: Annotated[
        str | None,
        _option("NAME", "A database, such as snowflake. Default: SQLite, DuckDB and PostgreSQL."),
    ] = None,
    recovered: Annotated[
        bool,
        typer.Option("--recovered", help="Today's tariff, as the model recovered it from prices."),
    ] = False,
    combined: Annotated[
        bool,
        typer.Option("--combined", help="One set of tables for all perils, and what it loses."),
    ] = False,
) -> None:
    """Write a model's tariff or scorecard as xlsx and CSV, or its prices as SQL or PMML."""
    from ratecraft.commands.export import export_model

    export_model(model, out, format, dialect, recovered=recovered, combined=combined)


@app.command()
def document(
    model: Annotated[str | None, _option("NAME", _CHAMPION)] = None,
    out: Annotated[
        Path | None, _option("FILE", "A name in .html. Default: exports/document_MODEL.html.")
    ] = None,
) -> None:
    """Write the document of the model to be deployed, for a validator to read and sign."""
    from ratecraft.commands.document import write_document

    write_document(model, out)


@app.command()
def edit(
    model: Annotated[
        str | None, _option("NAME", "A model made of GLMs. Default: the project's tariff.")
    ] = None,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Only print the page's address.")
    ] = False,
) -> None:
    """Shape a fitted tariff by hand on a local page, and save the edits as rules."""
    from ratecraft.commands.edit import edit_model

    edit_model(model, browser=not no_browser)


@app.command()
def monitor(
    file: Annotated[Path, typer.Argument(help="Later rows, with or without their outcomes.")],
    out: Annotated[Path, _option("DIR", "Where to write monitor.html and monitor.json.")],
    model: Annotated[
        str | None, _option("NAME", f"A model, or the path of a copy of its folder. {_CHAMPION}")
    ] = None,
    target: Annotated[str | None, _option("COL", "The outcomes. Default: as in training.")] = None,
    claims_file: Annotated[
        Path | None, _option("FILE", "Their claims, laid out like the file in training.")
    ] = None,
    as_at: Annotated[
        str | None, _option("DATE", "When the claims were valued. Default: the files' last date.")
    ] = None,
    read: Reading = None,
    scheduler: Scheduler = None,
) -> None:
    """Check a file or folder for drift from a model's training rows."""
    from ratecraft.commands.monitor import monitor_file

    monitor_file(file, out, model, target, _read_settings(read), claims_file, as_at, scheduler)


@app.command()
def compare(
    revisions: Annotated[
        list[str] | None,
        typer.Argument(help="Experiments, git revisions or `workspace`. Default: HEAD workspace."),
    ] = None,
) -> None:
    """Compare the accuracy and the prices of runs, each against the first."""
    from ratecraft.commands.compare import compare_runs

    print(compare_runs(revisions or []))


@app.command()
def tune(
    model: Annotated[
        str, typer.Argument(help="A model with a space under `tuning` in params.yaml.")
    ],
    write: Annotated[
        bool, typer.Option("--write", help="Put the best values into params.yaml.")
    ] = False,
    scheduler: Scheduler = None,
) -> None:
    """Search for better parameters; resumes where it was stopped."""
    from ratecraft.commands.tune import tune_model

    tune_model(model, write=write, scheduler=scheduler)


@app.command()
def upgrade() -> None:
    """Bring an older project's pipeline up to date, keeping your settings and stages."""
    from ratecraft.commands.upgrade import upgrade_project

    upgrade_project()


def main() -> None:
    with own_process(), reported():
        app()
