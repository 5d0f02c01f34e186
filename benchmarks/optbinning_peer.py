"""optbinning's scorecard with its defaults. Takes a folder with learning.json and test.json."""

import json
import sys
from pathlib import Path

import pandas as pd
from optbinning import BinningProcess, Scorecard
from sklearn.linear_model import LogisticRegression

folder = Path(sys.argv[1])
learning, test = (pd.read_json(folder / f"{name}.json") for name in ("learning", "test"))
target = learning.pop("y")
levels = list(learning.select_dtypes(exclude="number"))
learning, test = (table.astype(dict.fromkeys(levels, object)) for table in (learning, test))
binning = BinningProcess(list(learning), categorical_variables=levels)
card = Scorecard(binning, LogisticRegression(max_iter=1000)).fit(learning, target)
bins = sum(
    not (isinstance(own, str) and own in ("Special", "Missing")) for own in card.table()["Bin"]
)
prediction = card.predict_proba(test[list(learning)])[:, 1].tolist()
(folder / "peer.json").write_text(json.dumps({"bins": bins, "prediction": prediction}))
