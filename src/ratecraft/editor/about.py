"""What the page needs to know of a model, which no edit changes."""

from ratecraft.editor.bench import Bench
from ratecraft.editor.lines import Content
from ratecraft.models.anchored import Anchored
from ratecraft.models.editing.parts import Part
from ratecraft.models.reasons import list_rules
from ratecraft.models.settings import fits_on_validation, with_edits

_RATES = {"poisson": "Frequency", "bernoulli": "Event rate"}
_BASES = {"bernoulli": "Base odds", "gamma": "Base amount", "gaussian": "Base amount"}
_TOTALS = {"poisson": "expected claims", "bernoulli": "expected events", "gaussian": "predicted"}


def describe_model(bench: Bench, part: Part) -> Content:
    family, data = bench.editing.replay(part).rows.family, bench.params.data
    points = bench.automatic.model.points() if family.name == "bernoulli" else None
    standing = list_rules(with_edits(bench.settings, {}), {}, {})
    volume = "Exposure" if data.exposure_name and family.multiplicative else "Rows"
    severity = part.name == "severity"
    return {
        "model": bench.name,
        "family": family.name,
        "volume": "Claims" if severity else "Weight" if data.weight else volume,
        "rate": "Mean claim" if severity else _RATES.get(family.name, "Mean"),
        "total": _TOTALS.get(bench.family.name, "risk premium"),
        "points": points and {"start": points.start, "factor": points.factor},
        "base": _BASES.get(family.name, "Base rate"),
        "parts": [{"peril": own.peril, "name": own.name} for own in bench.editing.parts],
        "standing": [rule.model_dump() for rule in standing if rule.part == part.name],
    }


def list_caveats(bench: Bench) -> list[str]:
    caveats = []
    if bench.params.refit:
        caveats.append(
            "These are the prices of the fit that the report judges. With `refit: true`, "
            "`predict` applies the same rules to a fit on every row."
        )
    if bench.params.data.sample:
        caveats.append(
            "With `data.sample`, the page shows the sample's rows. Totals are the sample's, and "
            "a premium is balanced on it."
        )
    if isinstance(bench.editing.automatic, Anchored):
        caveats.append("This model starts from today's price, so its tables are changes to that.")
    if fits_on_validation(bench.settings):
        caveats.append("This model is fitted on the validation rows too.")
    return caveats
