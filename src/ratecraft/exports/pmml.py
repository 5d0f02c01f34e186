"""A rate book as a PMML 4.4 document.

Each step is a derived field, and the model is a regression that only hands the prediction on.
"""

import re
from collections.abc import Iterable, Sequence
from functools import reduce
from xml.etree.ElementTree import Element, indent, tostring
from xml.sax.saxutils import unescape

from ratecraft.core.errors import RatecraftError
from ratecraft.exports.documents import Document
from ratecraft.exports.expressions import Banded, Call, Cell, Named, Node, Pick
from ratecraft.exports.formulas import Formulas
from ratecraft.ratebook.book import RateBook
from ratecraft.version import __version__

_FUNCTIONS = {
    "<": "lessThan",
    ">": "greaterThan",
    "=": "equal",
    "missing": "isMissing",
    "trim": "trimBlanks",
    "lower": "lowercase",
}
_PATTERNS = {"is digits": "^[0-9]+$", "is fraction": r"^-?[0-9]+\.[0-9]*0$"}
_KEPT = {"no leading zeros": "^0*([0-9]+)$", "no trailing zeros": r"^(.*?)\.?0*$"}
_CONSTANT = re.compile(r"(<Constant [^>/]*>)([^<]*)(</Constant>)")


def _tag(tag: str, /, *children: Element, text: str | None = None, **attributes: object) -> Element:
    element = Element(tag, {key: str(own) for key, own in attributes.items() if own is not None})
    element.text = text
    element.extend(children)
    return element


def _constant(value: float | str) -> Element:
    if isinstance(value, str):
        return _tag("Constant", text=value, dataType="string")
    kind = "integer" if isinstance(value, int) else "double"
    return _tag(
        "Constant", text=repr(value if isinstance(value, int) else float(value)), dataType=kind
    )


def _apply(function: str, *arguments: Element | float | str) -> Element:
    children = (own if isinstance(own, Element) else _constant(own) for own in arguments)
    return _tag("Apply", *children, function=function)


def _pattern(text: str) -> str:
    """A regular expression for this very text, in which XML can lose no white space."""
    escaped = re.sub(r"[\\.^$|?*+()\[\]{}]", r"\\\g<0>", text)
    return re.sub(r"[\s\u200b\ufeff]", lambda found: f"\\u{ord(found[0]):04x}", escaped)


class _Writer:
    def __init__(self) -> None:
        self.inputs: dict[str, str] = {}
        self.fields: list[Element] = []
        self._names: dict[Cell | Named | Pick, str] = {}

    def field(self, value: Element, title: str, kind: str = "double") -> str:
        # The brackets keep these names from those of the user's columns.
        name = f"[{len(self.fields) + 1}] {title}"
        optype = "continuous" if kind in ("double", "integer") else "categorical"
        self.fields.append(_tag("DerivedField", value, name=name, optype=optype, dataType=kind))
        return name

    def name(self, node: Node, title: str, kind: str = "double") -> str:
        """Of a field that holds this value."""
        if not isinstance(node, Cell | Named | Pick):
            return self.field(self.write(node), title, kind)
        if node not in self._names:
            if isinstance(node, Named):
                name = self.field(
                    self.write(node.value), node.title, "string" if node.is_text else "double"
                )
            else:
                name = self._cell(node) if isinstance(node, Cell) else self._pick(node)
            self._names[node] = name
        return self._names[node]

    def _cell(self, cell: Cell) -> str:
        kind = "double" if cell.kind == "number" else "string"
        if self.inputs.setdefault(cell.column, kind) != kind:
            raise RatecraftError(
                f"PMML gives a column one type, and '{cell.column}' is read both as a number and "
                "as a level. Give one of its roles to a copy of the column, or export SQL."
            )
        if kind == "double":
            return cell.column
        return self.field(_tag("FieldRef", field=cell.column, mapMissingTo=""), cell.column, kind)

    def _pick(self, pick: Pick) -> str:
        match = pick.match
        if isinstance(match.keys[0], str):
            subject = self.name(match.value, match.title, "string")
        else:
            subject = self.field(self.write(match.value), match.title, "integer")
        rows = (
            _tag("row", _tag("key", text=str(key)), _tag("value", text=repr(float(value))))
            for key, value in zip(match.keys, pick.values, strict=True)
            if value is not None
        )
        pair = _tag("FieldColumnPair", field=subject, column="key")
        table = _tag(
            "MapValues", pair, _tag("InlineTable", *rows), outputColumn="value", dataType="double"
        )
        return self.field(table, f"by {match.title}")

    def _banded(self, node: Banded) -> Element:
        if not node.edges:
            return self.write(node.values[0])
        closure = "openClosed" if node.closed else "closedOpen"
        spans: list[tuple[float | None, float | None, float | None, str]]
        spans = [(value, at, at, "closedClosed") for at, value in node.singles]
        for value, low, high in zip(
            node.values, [None, *node.edges], [*node.edges, None], strict=True
        ):
            spans.append((value, low, high, closure))
        bins = (
            _tag(
                "DiscretizeBin",
                _tag("Interval", closure=ends, leftMargin=low, rightMargin=high),
                binValue=value,
            )
            for value, low, high, ends in spans
        )
        return _tag("Discretize", *bins, field=self.name(node.number, "number"), dataType="double")

    def _choice(self, condition: Node, then: Node, otherwise: Node) -> Element:
        """An `if` with no third argument is missing where its condition fails."""
        if then is None:
            return _apply("if", _apply("not", self.write(condition)), self.write(otherwise))
        return _apply("if", *(self.write(n) for n in (condition, then, otherwise) if n is not None))

    def _first(self, choices: Sequence[Node]) -> Element:
        if len(choices) == 1:
            return self.write(choices[0])
        name = self.name(choices[0], "choice")
        missing = _apply("isMissing", _tag("FieldRef", field=name))
        return _apply("if", missing, self._first(choices[1:]), _tag("FieldRef", field=name))

    def _call(self, node: Call) -> Element:
        function, (first, *others) = node.function, node.arguments
        match function:
            case "if":
                return self._choice(*node.arguments)
            case "first":
                return self._first(node.arguments)
            case "gap":
                tests = [_apply("greaterThan", _apply("abs", self.write(first)), 1.7e308)]
                tests += [_apply("equal", self.write(first), self.write(code)) for code in others]
                known = _apply("or", *tests) if others else tests[0]
                true = _tag("Constant", text="true", dataType="boolean")
                return _apply("if", _apply("isMissing", self.write(first)), true, known)
            case "like":
                shapes = "|".join(str(own).replace("_", ".").replace("%", ".*") for own in others)
                return _apply("matches", self.write(first), f"^({shapes})$")
            case "is digits" | "is fraction":
                return _apply("matches", self.write(first), _PATTERNS[function])
            case "no leading zeros" | "no trailing zeros":
                return _apply("replace", self.write(first), _KEPT[function], "$1")
            case "in":
                listed = "|".join(_pattern(str(own)) for own in others)
                return _apply("matches", self.write(first), f"^({listed})$")
            case "substring":
                # PMML's own fails on a text that is too short.
                start, length = (int(str(own)) for own in others)
                part = f"(?s)^.{{0,{start - 1}}}(.{{0,{length}}}).*$"
                return _apply("replace", self.write(first), part, "$1")
            case "replace" if others[1] == "":
                # An empty constant is a missing one.
                return _apply("replace", self.write(first), f"(){_pattern(str(others[0]))}", "$1")
            case "replace":
                return _apply(
                    "replace", self.write(first), _pattern(str(others[0])), str(others[1])
                )
            case "padded":
                width = int(str(others[0]))
                longer = _apply("concat", "0" * width, self.write(first))
                return _apply("replace", longer, f"^0{{0,{width}}}(.{{{width},}})$", "$1")
            case "to number":
                return _tag("FieldRef", field=self.field(self.write(first), "digits", "integer"))
            case "+" if len(others) > 1:
                # PMML's `sum` may pass over a missing term.
                return reduce(lambda a, b: _apply("+", a, b), map(self.write, node.arguments))
        return _apply(_FUNCTIONS.get(function, function), *map(self.write, node.arguments))

    def write(self, node: Node) -> Element:
        if isinstance(node, Call):
            return self._call(node)
        if isinstance(node, Banded):
            return self._banded(node)
        if isinstance(node, Cell | Named | Pick):
            return _tag("FieldRef", field=self.name(node, ""))
        if node is None:
            return _tag("Constant", missing="true")
        return _constant(node)


def _data_fields(inputs: dict[str, str]) -> Iterable[Element]:
    for name, kind in inputs.items():
        optype = "continuous" if kind == "double" else "categorical"
        yield _tag("DataField", name=name, optype=optype, dataType=kind)


def write_pmml(book: RateBook, notes: Sequence[str] = ()) -> Document:
    formulas, writer = Formulas(book), _Writer()
    fields = {name: writer.name(node, name) for name, node in formulas.outputs.items()}
    limits, outputs, target = [*notes, *formulas.limits], [], "[0] expected outcome"
    for name, source in fields.items():
        if name in writer.inputs:
            limits.append(
                f"The output '{name}' is called 'output_{name}', as an input has its name."
            )
        title = "output_" * (name in writer.inputs) + name
        output = _tag("OutputField", name=title, optype="continuous", dataType="double")
        if name == "grade":
            output.attrib |= {"optype": "categorical", "dataType": "string"}
        output.set("feature", "predictedValue" if name == "prediction" else "transformedValue")
        output.extend([_tag("FieldRef", field=source)] * (name != "prediction"))
        outputs.append(output)
    schema = [_tag("MiningField", name=name) for name in writer.inputs]
    predictor = _tag("NumericPredictor", name=fields["prediction"], coefficient=1)
    model = _tag(
        "RegressionModel",
        _tag("MiningSchema", _tag("MiningField", name=target, usageType="target"), *schema),
        _tag("Output", *outputs),
        _tag("LocalTransformations", *writer.fields),
        _tag("RegressionTable", predictor, intercept=0),
        modelName=book.model,
        functionName="regression",
    )
    header = _tag(
        "Header",
        _tag("Application", name="ratecraft", version=__version__),
        *(_tag("Annotation", text=limit) for limit in limits),
        description=f"The prices of the model {book.model}.",
    )
    data = _tag("DataDictionary", *_data_fields({target: "double"} | writer.inputs))
    root = _tag("PMML", header, data, model, xmlns="http://www.dmg.org/PMML-4_4", version="4.4")
    indent(root, " ")
    # pypmml keeps only the last piece of a constant that its parser delivers in pieces, as it
    # does at an entity or in some patterns. It delivers CDATA whole.
    text = _CONSTANT.sub(
        lambda found: f"{found[1]}<![CDATA[{unescape(found[2])}]]>{found[3]}",
        tostring(root, encoding="unicode"),
    )
    return Document(f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n', limits)
