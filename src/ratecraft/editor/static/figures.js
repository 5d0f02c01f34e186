// What the edits cost in accuracy, and who pays for them.

import { byId, chooser, element, fill } from "./dom.js";
import { inTurn, show, shown, state } from "./store.js";
import { colour, fromLink, inPoints, number, percent } from "./units.js";

const row = (label, ...figures) =>
  element(
    "tr",
    {},
    element("td", {}, label),
    figures.map((own) => element("td", { class: "figure" }, own)),
  );

function deviance({ label, difference, lower, upper, gain }) {
  const signed = (value) => number(value, 2, true);
  const verdict = lower > 0 ? "worse" : upper < 0 ? "better" : undefined;
  const range = lower === null ? "no interval" : `${signed(lower)} to ${signed(upper)}`;
  const share = `${difference > 0 ? "loses" : "adds"} ${
    percent(Math.abs(difference) / gain, 1, false)
  }`;
  const title = "Of what the automatic fit gains over one flat rate";
  return element(
    "div",
    { class: "deviance" },
    element("div", {}, label, element("b", { class: verdict }, signed(difference))),
    difference !== 0 &&
      element(
        "div",
        { class: "quiet" },
        element("span", { title }, gain > 0 && `${share} of gain`),
        element("span", { title: "95% interval" }, range),
      ),
  );
}

function totals() {
  const { entries, distinct, total, base, charged } = state.figures;
  const { points } = state.about;
  const what = charged ? "premium" : state.about.total;
  const level = (link) => inPoints() ? points.start - points.factor * link : fromLink(link);
  const both = (label, [now, before], digits) =>
    row(label, number(before, digits), number(now, digits));
  const heads = ["", "Automatic", "Selected"].map((text) =>
    element("th", { class: "figure" }, text)
  );
  return element(
    "table",
    {},
    element("tr", {}, heads),
    both("Entries", entries),
    both("Different values", distinct),
    both(`Total ${what}`, total, 6),
    both(inPoints() ? "Score at the bases" : state.about.base, base.map(level)),
  );
}

function moves() {
  const { edges, shares, classes, policies } = state.figures.moves;
  if (!policies.length) return element("p", { class: "quiet" }, "No price has moved.");
  const middle = edges.length / 2, tallest = Math.max(...shares);
  const bar = (share, n) =>
    element(
      "div",
      {},
      share > 0 && (share < 0.005 ? "<1%" : percent(share, 0, false)),
      element("i", {
        style: {
          height: `${Math.ceil(38 * share / tallest)}px`,
          background: n === middle
            ? "#ccc"
            : colour(Math.sign(n - middle) * 0.3 + 0.7 * (n - middle) / middle),
        },
      }),
    );
  const policy = ({ row: place, id, old, new: now }) =>
    element(
      "tr",
      {},
      element(
        "td",
        { colspan: 2 },
        id === null ? `Row ${place} ` : `Id ${id} `,
        element("span", { class: "quiet cut" }, `${number(old)} → ${number(now)}`),
      ),
      element("td", { class: "figure" }, percent((now - old) / Math.abs(old))),
    );
  return [
    element(
      "div",
      { class: "spread", title: "Shares of the exposure, by the change in price in %" },
      shares.map(bar),
    ),
    element(
      "div",
      { class: "edges" },
      edges.map((edge) => element("span", {}, number(100 * edge, 2, true))),
    ),
    element(
      "table",
      {},
      element(
        "tr",
        {},
        element("th", {}, "Most moved"),
        ["Share", "Change"].map((text) => element("th", { class: "figure" }, text)),
      ),
      classes.map((own) =>
        row(`${own.factor} ${own.label}`, percent(own.share, 1, false), percent(own.change))
      ),
      policies.map(policy),
    ),
  ];
}

export function drawFigures() {
  const against = [[false, "Against the automatic fit"], [
    true,
    state.figures.charged ? "Against today's premium" : "Against today, at the same total",
  ]];
  const choose = (today) => inTurn(() => show({ today }));
  fill(
    byId("effects"),
    element("h3", {}, "Change in mean deviance"),
    state.figures.deviances.map(deviance),
    totals(),
    element(
      "h3",
      {},
      state.about.family === "bernoulli"
        ? "Whose probability moves, in %"
        : "Who pays more or less, in %",
    ),
    state.about.knows_today && chooser("against", "Compare with", against, shown.today, choose),
    moves(),
  );
}
