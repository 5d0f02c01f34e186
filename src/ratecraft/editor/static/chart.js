// A factor's chart. Plotly draws the evidence, and `handles.js` lays the selected values over it.

import { byId, clamp } from "./dom.js";
import { items } from "./items.js";
import { state } from "./store.js";
import { fromLink } from "./units.js";

const MOST_LEVELS = 60, MARGIN = { l: 44, r: 8 };
let first = 0;

/** Plotly reads tags and links in its labels. */
function plain(label, most) {
  const text = label.length > most ? `${label.slice(0, most - 1)}…` : label;
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

/** Each place along the axis is one unit wide: a slice of a number, or an item of a category. */
function places() {
  const { slices } = state.view;
  if (slices) {
    return { columns: slices, at: [...slices.band.keys()], positions: slices.band };
  }
  if (items.cursor < first || items.cursor >= first + MOST_LEVELS) {
    first = items.cursor - MOST_LEVELS / 2;
  }
  first = clamp(first, 0, Math.max(items.all.length - MOST_LEVELS, 0));
  const inView = items.all.slice(first, first + MOST_LEVELS);
  const positions = inView.map((_, n) => first + n);
  return { columns: items.columns, at: inView.map((item) => item.at), positions };
}

/** All fitted values are in view. Thin evidence may lie outside, or it would flatten them. */
function extent(of) {
  const known = (keys) => keys.flatMap(of).filter((value) => value !== null);
  const fitted = [fromLink(0), ...known(["selected", "automatic", "today"])];
  const [low, high] = [Math.min(...fitted), Math.max(...fitted)];
  const least = Math.abs(fromLink(0.15) - fromLink(0));
  const others = known(["observed", "lower", "upper"]);
  const typical = others.map((value) => Math.abs(value - fromLink(0))).sort((a, b) => a - b);
  const reach = Math.max((high - low) / 2, least, typical[typical.length >> 1] ?? 0);
  const bottom = clamp(Math.min(...others), low - reach, low);
  const top = clamp(Math.max(...others), high, high + reach);
  const room = Math.max(top - bottom, least) * 0.1;
  return [bottom - room, top + room];
}

function ticks(columns, at, width) {
  const numeric = Boolean(columns.band), room = width / at.length;
  const labels = at.map((n) => numeric ? String(columns.start[n]) : columns.label[n]);
  const longest = Math.max(...labels.slice(numeric ? 1 : 0).map((label) => label.length), 1);
  const level = numeric || room > 6.5 * Math.min(longest, 10);
  const step = Math.ceil((numeric ? 7 * longest + 8 : level ? 1 : 18) / room);
  const kept = [...at.keys()].filter((n) => numeric ? n && (n - 1) % step === 0 : n % step === 0);
  return {
    tickvals: kept.map((n) => numeric ? n : n + 0.5),
    ticktext: kept.map((n) => plain(labels[n], numeric ? 20 : level ? Math.floor(room / 6.5) : 9)),
    tickangle: level ? 0 : -35,
    ticks: numeric ? "outside" : "",
  };
}

function traces(of, exposure, [bottom, top]) {
  const x = exposure.map((_, n) => n + 0.5), joined = state.view.kind === "number";
  const steps = (key, name, line) => ({
    name,
    mode: "lines",
    line,
    showlegend: Boolean(name),
    x: x.flatMap((middle) =>
      joined ? [middle - 0.5, middle + 0.5] : [middle - 0.45, middle + 0.45, null]
    ),
    y: of(key).flatMap((value) => joined ? [value, value] : [value, value, null]),
  });
  const [lower, upper, observed] = ["lower", "upper", "observed"].map(of);
  const bars = { type: "bar", x, width: joined ? 1 : 0.9 }, tallest = Math.max(...exposure, 1e-9);
  const inset = (top - bottom) / 60;
  return [
    {
      ...bars,
      name: state.about.volume.toLowerCase(),
      base: bottom,
      width: 0.9,
      marker: { color: "#dfe3e8" },
      y: exposure.map((own) => own / tallest * (top - bottom) / 4),
    },
    lower.some((end) => end !== null) &&
    {
      ...bars,
      name: "95% interval",
      base: lower,
      marker: { color: "rgba(86,180,233,0.22)" },
      y: upper.map((end, n) => end === null ? null : end - lower[n]),
    },
    steps("automatic", "automatic", { color: "#555", width: 1.4, dash: "dot" }),
    items.columns.today && steps("today", "today", { color: "#009e73", width: 1.6 }),
    steps("selected", "selected", { color: "#0072b2", width: 1.6 }),
    {
      name: "observed",
      mode: "markers",
      x,
      y: observed.map((value) => value === null ? null : clamp(value, bottom + inset, top - inset)),
      marker: {
        color: "#222",
        size: 6,
        symbol: observed.map((value) =>
          value > top ? "triangle-up-open" : value < bottom ? "triangle-down-open" : "circle"
        ),
      },
    },
  ].filter(Boolean);
}

let drawn = {};

/** Returns the frame: where on the page each place and value lies. */
export function drawChart(anew) {
  const { clientWidth: width, clientHeight: height } = byId("chart");
  const { columns, at, positions } = places();
  if (!anew && drawn.positions[0] === positions[0]) return drawn;
  // Beside a map, the legend takes two lines.
  const [head, foot] = [width < 700 ? 44 : 26, columns.band ? 24 : 52];
  const of = (key) => at.map((n) => fromLink(columns[key]?.[n] ?? null));
  const range = extent(of),
    [wide, high] = [width - MARGIN.l - MARGIN.r, height - head - foot];
  const axis = { zeroline: false, gridcolor: "#f0f2f4", linecolor: "#777", showline: true };
  const neutral = fromLink(0);
  globalThis.Plotly.react(byId("plot"), traces(of, at.map((n) => columns.exposure[n]), range), {
    width,
    height,
    margin: { ...MARGIN, t: head, b: foot, autoexpand: false },
    font: { family: "system-ui, sans-serif", size: 11, color: "#222" },
    barmode: "overlay",
    showlegend: true,
    legend: { orientation: "h", x: 0, xref: "container", y: 1, yanchor: "bottom", maxheight: 60 },
    xaxis: { ...axis, showgrid: false, range: [0, at.length || 1], ...ticks(columns, at, wide) },
    yaxis: { ...axis, range, exponentformat: "none" },
    shapes: [{
      type: "line",
      xref: "paper",
      x0: 0,
      x1: 1,
      y0: neutral,
      y1: neutral,
      layer: "below",
      line: { color: "#aaa", width: 1 },
    }],
  }, { staticPlot: true, typesetMath: false });
  const span = range[1] - range[0];
  return drawn = {
    positions,
    span,
    top: head,
    height: high,
    x: (place) => MARGIN.l + place / at.length * wide,
    y: (value) => head + (range[1] - value) / span * high,
    positionAt: (x) =>
      positions[clamp(Math.floor((x - MARGIN.l) / wide * at.length), 0, at.length - 1)],
  };
}
