"""What a workbook says of a book that was sampled."""

import importlib
import json
from contextlib import chdir

import pandas as pd

from parts import in_order
from support import policies, ratecraft


def test_the_workbook_says_that_its_figures_are_of_a_sample(tmp_path):
    data = {"path": str(in_order(tmp_path / "book", policies())), "sample": 1500, "id": "policy"}
    data |= {"target": "claims", "exposure": "exposure", "categorical": ["colour"]}
    (project := tmp_path / "project").mkdir()
    content = {"format": 3, "data": data, "models": {"glm": {"kind": "glm"}}}
    (project / "params.yaml").write_text(json.dumps(content))
    with chdir(project):
        for stage in ("check", "clean", "route", "fit", "calibrate"):
            names = [] if stage in ("check", "clean") else ["glm"]
            importlib.import_module(f"ratecraft.project.stages.{stage}").run(*names)
    ratecraft(project, "export", "--model", "glm")
    sheet = pd.read_excel(project / "exports/tariff_glm.xlsx", engine="openpyxl", index_col=0)
    said = sheet.loc["Sample", "value"]
    assert "4,000 rows" in said and said.endswith("sample of 1,500. So is the whole fit.")
