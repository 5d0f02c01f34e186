"""`ratecraft.fit`: from a table to fitted models, with no project."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from ratecraft.core.errors import RatecraftError
from ratecraft.core.progress import Bars, Event, Listener, silent
from ratecraft.interface.study import Study


def _listener(progress: bool | Listener) -> Listener:
    if callable(progress):
        return progress
    return Bars() if progress else silent


def fit(
    table: Any,
    target: str | None = None,
    *,
    exposure: str | None = None,
    id: str | None = None,
    family: str | None = None,
    geo: Mapping[str, Sequence[str]] | None = None,
    models: str | Sequence[str] | None = None,
    params: Mapping[str, Any] | None = None,
    progress: bool | Callable[[Event], object] = True,
    **options: Any,
) -> Study:
    """Fit and test models as a new project would, and give the same prices. Nothing is written.

    Parameters
    ----------
    table
        A pandas, Polars or Arrow table, or the path of a file or of a folder of parquet files.
    target, exposure, id, family
        The column to predict, the time at risk, the row's id, and the distribution. The family
        and the roles of the other columns are guessed; see `Study.roles`.
    geo
        For a category, its columns of coordinates: `{"postcode": ("lat", "long")}`.
    models
        The models to fit, such as `["tariff"]`. A blend brings its members. Default: all.
    params
        Any keys of params.yaml, nested or dotted: `{"refit": True, "split.test": 0.3}`.
    progress
        False for silence, or a function to call with each event. An event has a `kind`
        (`progress`, `finished` or `message`), a `text`, and the counts `done` and `total`.
    **options
        Any other option of `ratecraft init`, with `_` for `-`: `weight="n"`, `ignore=["a", "b"]`,
        `protected="sex"`, `hierarchy={"model": "make"}`, `claims_file=claims, claim_amount="paid"`.
    """
    from ratecraft.interface.apart import run_apart
    from ratecraft.interface.options import Inputs, as_request, in_terms_of_fit
    from ratecraft.interface.work import start_work

    inputs, listener = Inputs(), _listener(progress)
    source = inputs.add(table, "table")
    named = {"target": target, "exposure": exposure, "id": id, "geo": geo}
    request = as_request(named | {"family": family} | options, params or {}, inputs)
    if not request.target and not request.claims_file and not request.perils:
        raise RatecraftError("fit needs `target`, the column to predict, or a `claims_file`.")
    if request.lacks_its_claims:
        raise RatecraftError("The arguments about claims need `claims_file`, a table or a path.")
    wanted = [models] if isinstance(models, str) else None if models is None else list(models)

    def reworded(event: Event) -> None:
        listener(replace(event, text=in_terms_of_fit(event.text)))

    work = run_apart(partial(start_work, source, request, inputs, wanted), reworded)
    return Study(work, listener)
