"""Charts as inline SVG: no script, no request, and sharp in print."""

import io
import re
import warnings
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine
from matplotlib.ticker import FuncFormatter

from ratecraft.report.blocks import Chart

# Okabe and Ito's colours, then Tol's: told apart under the common kinds of colour blindness.
PALETTE = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00"]
PALETTE += ["#332288", "#999933", "#882255", "#44AA99", "#117733", "#AA4499"]
MARKERS = "osD^vP"
INK, GREY, PALE = "#222222", "#777777", "#dfe3e8"

_STYLE: Any = {
    "svg.fonttype": "none",
    "text.parse_math": False,
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-6, 9),
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.linewidth": 1.5,
    "lines.markersize": 3.5,
}


def colour(position: int) -> str:
    return PALETTE[position % len(PALETTE)]


def short(label: object, most: int = 24) -> str:
    text = re.sub(r"[\x00-\x1f]", " ", str(label))
    # Matplotlib leaves a label that starts with an underscore out of the legend.
    text = "\u200b" + text if text.startswith("_") else text
    return text if len(text) <= most else text[: most - 1] + "…"


def label_positions(axes: Axes, labels: Sequence[str]) -> None:
    turned = sum(min(len(label), 14) + 2 for label in labels) > 40
    axes.set_xticks(
        range(len(labels)),
        [short(label, 14) for label in labels],
        rotation=(90 if len(labels) > 13 else 45) if turned else 0,
        ha="right" if turned and len(labels) <= 13 else "center",
        rotation_mode="anchor" if len(labels) <= 13 else "default",
        fontsize=8 if len(labels) < 16 else 7,
    )


def plain_ticks(axis: Any) -> None:
    """Ordinary numbers on a logarithmic axis, whose own labels need mathtext."""
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    axis.set_minor_formatter(FuncFormatter(lambda value, _: ""))


@contextmanager
def drawing(
    charts: list[Chart],
    caption: str,
    x: str = "",
    y: str = "",
    *,
    small: bool = False,
    height: float = 0,
) -> Iterator[Axes]:
    """Give axes to draw on, and add the finished chart to `charts`."""
    salt = str(zlib.crc32(f"{caption} {len(charts)}".encode()))
    with matplotlib.rc_context(_STYLE | {"svg.hashsalt": salt}), warnings.catch_warnings():
        # The browser draws the text with its own fonts, so a glyph missing here is no loss.
        warnings.filterwarnings("ignore", message="Glyph|Matplotlib currently does not support")
        size = (3.7, height or 2.8) if small else (5.4, height or 3.5)
        figure = Figure(figsize=size, dpi=72)
        axes = figure.subplots()
        axes.set_xlabel(short(x, 44 if small else 70))
        axes.set_ylabel(short(y, 30 if small else 44))
        axes.locator_params(nbins=5)
        yield axes
        # A layout engine would have the whole figure drawn twice.
        FigureCanvasSVG(figure)
        TightLayoutEngine().execute(figure)
        stream = io.StringIO()
        figure.savefig(
            stream,
            format="svg",
            dpi=130,
            metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]),
        )
    svg = stream.getvalue()
    charts.append(
        Chart(re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :]), caption.rstrip("."))
    )


def observed_rates(axes: Axes, rates: pd.DataFrame, positions: object) -> None:
    margin = rates["margin"]
    # A rate that is never negative has no interval below zero.
    below = np.minimum(margin, rates["observed"]) if rates["observed"].min() >= 0 else margin
    axes.errorbar(
        np.asarray(positions), rates["observed"], [below, margin],
        fmt="o", color=INK, ecolor=GREY, elinewidth=0.8, label="observed",
    )  # fmt: skip


def spread_long_tail(axes: Axes, numbers: pd.Series) -> None:
    """A logarithmic axis where a few large numbers would squeeze all the others into a corner."""
    if numbers.min() > 0 and numbers.max() > 20 * numbers.median():
        axes.set_xscale("log")
        plain_ticks(axes.xaxis)
