"""A chart as the description that Plotly draws in the browser."""

import html
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

# Okabe and Ito's colours, then Tol's: told apart under the common kinds of colour blindness.
PALETTE = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00"]
PALETTE += ["#332288", "#999933", "#882255", "#44AA99", "#117733", "#AA4499"]
SYMBOLS = ["circle", "square", "diamond", "triangle-up", "triangle-down", "cross"]
INK, GREY, PALE = "#222222", "#777777", "#dfe3e8"
BLUE, RED = "#2f74b5", "#d6504a"
BLUE_TO_RED = [[0, BLUE], [0.25, "#92c5de"], [0.5, "#f7f7f7"], [0.75, "#f4a582"], [1, RED]]

Spec = dict[str, Any]
_FORMAT = ",.4~r"


def colour(position: int) -> str:
    return PALETTE[position % len(PALETTE)]


def plain(label: object, most: int = 80) -> str:
    """Plotly reads tags and links in its labels, so a user's text is escaped."""
    text = " ".join(str(label).split())
    return html.escape(text if len(text) <= most else text[: most - 1] + "…", quote=False)


def numbers(values: Any) -> list[float | None]:
    flat = np.asarray(values, dtype=float).ravel().tolist()
    return [float(f"{value:.6g}") if math.isfinite(value) else None for value in flat]


class Chart:
    """`labels` name points on hover. Further options are Plotly's own."""

    def __init__(
        self, caption: str, x: str = "", y: str = "", *, small: bool = False, height: int = 0
    ) -> None:
        self.caption, self.traces = caption.rstrip("."), list[Spec]()
        self.width, self.height = 356 if small else 544, height or (260 if small else 340)
        self.layout: Spec = {"width": self.width, "height": self.height, "shapes": []}
        self.axis("x", title={"text": plain(x, 46 if small else 76)})
        self.axis("y", title={"text": plain(y, 32 if small else 44)})

    @property
    def spec(self) -> Spec:
        legend = any(trace.get("showlegend") for trace in self.traces)
        return {"data": self.traces, "layout": self.layout | {"showlegend": legend}}

    def axis(self, name: str, **options: Any) -> None:
        self.layout.setdefault(f"{name[0]}axis{name[1:]}", {}).update(options)

    def label(self, name: str, labels: Sequence[object], most: int = 16) -> None:
        """Put these at the positions 0, 1, 2 and so on; down the page on the y axis."""
        ends = [-0.6, len(labels) - 0.4]
        self.axis(
            name,
            tickvals=list(range(len(labels))),
            ticktext=[plain(label, most) for label in labels],
            range=ends[:: -1 if name == "y" else 1],
            showgrid=False,
            autotickangles=[0, -45, -90],
            ticklabeloverflow="allow",
        )

    def spread_long_tail(self, values: pd.Series) -> None:
        """A logarithmic axis where a few large numbers would squeeze the others into a corner."""
        if values.min() > 0 and values.max() > 20 * values.median():
            self.axis("x", type="log", dtick=1)

    def rule(self, name: str, value: float, dash: str = "solid") -> None:
        other = "y" if name == "x" else "x"
        ends = {f"{name}0": float(value), f"{name}1": float(value), f"{other}0": 0, f"{other}1": 1}
        style = {"line": {"color": GREY, "width": 1, "dash": dash}, f"{other}ref": "paper"}
        self.layout["shapes"].append({"type": "line"} | ends | style)

    def add(
        self, x: Any, y: Any, name: str = "", labels: Iterable[object] | None = None, **options: Any
    ) -> None:
        trace = {
            "x": numbers(x),
            "y": numbers(y),
            "name": plain(name, 32),
            "showlegend": bool(name),
        }
        hover = f"%{{x:{_FORMAT}}}, %{{y:{_FORMAT}}}"
        if labels is not None:
            trace["hovertext"] = [plain(label) for label in labels]
            value = options.pop("value", "y")
            hover = "%{hovertext}" + f": %{{{value}:{_FORMAT}}}" * bool(value)
        trace["hovertemplate"] = hover + "<extra></extra>" * (not name)
        self.traces.append(trace | options)

    def line(
        self, x: Any, y: Any, shade: str, name: str = "", labels: Any = None, **style: Any
    ) -> None:
        options: Spec = {"mode": "lines"}
        if style.pop("marked", False):
            options = {"mode": "lines+markers", "marker": {"size": 4}}
        self.add(x, y, name, labels, line={"color": shade, "width": 1.6} | style, **options)

    def lines(self, parts: Iterable[np.ndarray], shade: str, **style: Any) -> None:
        """Each part is (points, 2)."""
        joined = np.vstack([np.zeros((0, 2)), *(np.vstack([part, [np.nan] * 2]) for part in parts)])
        self.line(joined[:, 0], joined[:, 1], shade, **style)

    def points(
        self, x: Any, y: Any, shade: str, name: str = "", labels: Any = None, **options: Any
    ) -> None:
        marker = {"color": shade, "size": 6} | options.pop("marker", {})
        self.add(x, y, name, labels, **{"mode": "markers", "marker": marker} | options)

    def bars(self, x: Any, y: Any, shade: Any, labels: Any, name: str = "", **options: Any) -> None:
        self.add(x, y, name, labels, type="bar", marker={"color": shade}, **options)

    def band(self, x: Any, lower: Any, upper: Any, shade: str, shape: str = "linear") -> None:
        tint = "rgba({},{},{},0.2)".format(*bytes.fromhex(shade[1:]))
        style = {"mode": "lines", "showlegend": False, "line": {"width": 0, "shape": shape}}
        self.add(x, lower, "lower", None, **style)
        self.add(x, upper, "upper", None, fill="tonexty", fillcolor=tint, **style)

    def volume(self, x: Any, volume: Any, name: str, labels: Any, **options: Any) -> None:
        """Pale bars along the foot, behind all else."""
        self.bars(x, volume, PALE, labels, name, yaxis="y2", showlegend=False, **options)
        self.axis("y2", visible=False, range=[0, 3.5 * float(np.nanmax(volume))])
        self.axis("y", overlaying="y2", tickmode="auto")

    def observed(self, x: Any, rates: pd.DataFrame, labels: Any = None) -> None:
        margin = rates["margin"]
        # A rate that is never negative has no interval below zero.
        below = np.minimum(margin, rates["observed"]) if rates["observed"].min() >= 0 else margin
        self.points(x, rates["observed"], INK, "observed", labels, error_y=whiskers(below, margin))


def whiskers(below: Any, above: Any, shade: str = GREY) -> Spec:
    style = {"color": shade, "thickness": 1, "width": 0, "symmetric": False}
    return {"arrayminus": numbers(below), "array": numbers(above)} | style
