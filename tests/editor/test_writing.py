"""Edits go into params.yaml however it is laid out, and its other lines stay."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ratecraft import RatecraftError
from ratecraft.editor.writing import with_edits_written
from ratecraft.models.edits import Edit
from ratecraft.parameters.schema import parse_params

HEAD = "# Top.\ndata: {path: 'a.csv',   target: y, numeric: [age], categorical: [make]}\nmodels:\n"
TAIL = "\n  # The next one.\n  other: {kind: gbm}\nseed: 3  # End.\n"
OLD = Edit(do="drop", factor="make")
LAYOUTS = [
    "  tariff:\n    kind: glm  # Kind.\n",
    "  tariff: {kind: glm}  # Flow.\n",
    "  tariff: {kind: glm, edits: [{do: drop, factor: make}]}\n",
    "  tariff:\n      edits: []  # None yet.\n      kind: glm\n",
    "  tariff:\n    kind: glm\n    edits:\n    # Why.\n    - do: drop # How.\n      factor: make\n",
    "  tariff:\n    edits:  # Mine.\n      - {do: drop, factor: make}  # Old.\n    kind: glm\n",
    "  tariff:\n   kind: glm\n   edits: [  # Mine.\n    {do: drop, factor: make},  # Old.\n    ]\n",
]
TEXT = st.sampled_from(
    ["007", "1e3", "no", "null", "a: b", "# c", "é'\"", "[x], {y}", "2020-01-01"]
)
TEXT |= st.text(min_size=1, max_size=8) | st.just("long words " * 30)


def edits_in(text):
    return parse_params(text, "params.yaml").models["tariff"].edits


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_comments_and_other_lines_stay(layout, end):
    text = (HEAD + layout + TAIL).replace("\n", end)
    edits = [*edits_in(text), Edit(do="merge", factor="age", range=(None, 25), reason="Thin")]
    written = with_edits_written(text, "tariff", {"": edits})
    assert edits_in(written) == edits
    assert written.startswith(HEAD.replace("\n", end)) and written.endswith(TAIL.replace("\n", end))
    assert all(line.partition("#")[2] in written for line in layout.splitlines())
    assert written.count("\n") == written.count(end)
    assert edits_in(with_edits_written(written, "tariff", {})) == []


@given(level=TEXT, reason=TEXT, layout=st.sampled_from(LAYOUTS))
def test_any_level_and_reason_come_back_as_they_were(level, reason, layout):
    edit = Edit(do="set", factor="make", levels=[level], against=level, value=1, reason=reason)
    assert edits_in(with_edits_written(HEAD + layout + TAIL, "tariff", {"": [edit]})) == [edit]


def test_settings_that_an_anchor_shares_are_not_changed():
    with pytest.raises(RatecraftError, match="anchor"):
        with_edits_written(
            HEAD + "  tariff: &a\n    kind: glm\n  twin: *a\n", "tariff", {"": [OLD]}
        )


def test_a_rule_that_gains_a_reason_keeps_its_comments():
    rule = (
        "    # Why.\n    - do: drop  # How.\n      reason: 'No #1'\n      factor: make  # What.\n"
    )
    text = f"{HEAD}  tariff:\n    kind: glm\n    edits:\n{rule}"
    written = with_edits_written(text, "tariff", {"": [OLD.model_copy(update={"reason": "Thin"})]})
    assert written.endswith(
        "edits:\n    # Why.\n    # How.\n    - {do: drop, factor: make, reason: Thin}  # What.\n"
    )
