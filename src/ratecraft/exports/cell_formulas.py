"""Expressions as the formulas of a spreadsheet, each with the value that it will show.

Only functions that both Excel 2016 and LibreOffice have are used. A missing number is #N/A, except
that an empty input is empty text. So is missing text.
"""

import math
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ratecraft.exports.expressions import Function


@dataclass(frozen=True)
class Formula:
    text: str
    value: Any
    """What a viewer shows before anything is recalculated. None is #N/A."""


def literal(value: float | str | None) -> Formula:
    if value is None:
        return Formula("NA()", None)
    if not isinstance(value, str):
        return Formula(repr(float(value)).removesuffix(".0").upper(), value)
    if value.isprintable():
        return Formula('"' + value.replace('"', '""') + '"', value)
    letters = (literal(c).text if c.isprintable() else f"_xlfn.UNICHAR({ord(c)})" for c in value)
    return Formula("&".join(letters), value)


_DIGITS = 'SUMPRODUCT(LEN({0})-LEN(SUBSTITUTE({0},{{0,1,2,3,4,5,6,7,8,9}},"")))'
_LAST = 'RIGHT(SUBSTITUTE({0},"0",""))'
# The formula, and the same in Python.
_FUNCTIONS: dict[Function, tuple[str, Callable[..., Any]]] = {
    "-": ("({0}-{1})", operator.sub),
    "*": ("({0}*{1})", operator.mul),
    "/": ("({0}/{1})", operator.truediv),
    "<": ("({0}<{1})", operator.lt),
    ">": ("({0}>{1})", operator.gt),
    "=": ("({0}={1})", operator.eq),
    "exp": ("EXP({0})", math.exp),
    "ln": ("LN({0})", math.log),
    "floor": ("INT({0})", math.floor),
    "ceil": ("(-INT(-{0}))", math.ceil),
    "trim": ("TRIM({0})", lambda text: re.sub(" +", " ", text).strip(" ")),
    "lower": ("LOWER({0})", str.lower),
    "replace": ("SUBSTITUTE({0},{1},{2})", str.replace),
    "substring": ("MID({0},{1},{2})", lambda text, start, count: text[start - 1 :][:count]),
    "padded": ('(REPT("0",MAX({1}-LEN({0}),0))&{0})', str.zfill),
    "to number": ("VALUE({0})", float),
    "is digits": (
        f"AND(LEN({{0}})>0,{_DIGITS}=LEN({{0}}))",
        lambda text: bool(re.fullmatch("[0-9]+", text)),
    ),
    "is fraction": (
        f'AND(ISNUMBER(FIND(".",{{0}},2)),{_DIGITS}+1+(LEFT({{0}})="-")=LEN({{0}}))',
        lambda text: bool(re.fullmatch(r"[-0-9][0-9]*\.[0-9]*", text)),
    ),
    "no leading zeros": (
        'MID({0},MIN(FIND(LEFT(SUBSTITUTE({0},"0","")&"#"),{0}&"#"),MAX(LEN({0}),1)),LEN({0}))',
        lambda text: text.lstrip("0") or text[-1:],
    ),
    # Up to the last place of the last character that is not a zero.
    "no trailing zeros": (
        f'LEFT({{0}},FIND("#",SUBSTITUTE({{0}},{_LAST},"#",LEN({{0}})-LEN(SUBSTITUTE({{0}},{_LAST},""))))'
        f'-({_LAST}="."))',
        lambda text: text.rstrip("0").removesuffix("."),
    ),
}


def _like(text: Formula, pattern: str) -> Formula:
    if pattern.startswith("%"):
        part = literal(pattern.strip("%"))
        return Formula(f"ISNUMBER(FIND({part.text},{text.text}))", part.value in text.value)
    fixed, is_open = pattern.removesuffix("%"), pattern.endswith("%")
    tests = [f"LEN({text.text}){'>' * is_open}={len(fixed)}"]
    tests += [
        f"MID({text.text},{run.start() + 1},{len(run[0])})={literal(run[0]).text}"
        for run in re.finditer("[^_]+", fixed)
    ]
    shape = re.escape(fixed).replace("_", ".") + ".*" * is_open
    return Formula(f"AND({','.join(tests)})", bool(re.fullmatch(shape, text.value)))


def apply(function: Function, *arguments: Formula) -> Formula:
    texts, values = [own.text for own in arguments], [own.value for own in arguments]
    first, *rest = arguments
    match function:
        case "if":
            chosen = None if first.value is None else values[1 if first.value else 2]
            return Formula(f"IF({','.join(texts)})", chosen)
        case "first":
            if not rest:
                return first
            other = apply("first", *rest)
            found = other.value if first.value is None else first.value
            return Formula(f"_xlfn.IFNA({first.text},{other.text})", found)
        case "missing":
            return Formula(f'_xlfn.IFNA({first.text}="",TRUE)', first.value in (None, ""))
        case "gap":
            tests = ",".join(f"{first.text}={code}" for code in ['""', *texts[1:]])
            return Formula(f"OR({tests})", first.value in ("", *values[1:]))
        case "in":
            tests = ",".join(f"EXACT({first.text},{text})" for text in texts[1:])
            return Formula(f"OR({tests})", first.value in values[1:])
        case "like":
            shapes = [_like(first, pattern) for pattern in values[1:]]
            tests = ",".join(shape.text for shape in shapes)
            return Formula(f"OR({tests})", any(shape.value for shape in shapes))
        case "+":
            template, work = f"({'+'.join(['{}'] * len(texts))})", lambda *terms: sum(terms)
        case _:
            template, work = _FUNCTIONS[function]
    try:
        value = work(*values)
    except (TypeError, ValueError, ArithmeticError):
        # An argument is missing, or this is a branch that the formula does not take.
        value = None
    return Formula(template.format(*texts), value)
