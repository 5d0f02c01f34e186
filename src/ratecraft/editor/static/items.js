// One factor's bands, levels or groups in the order shown, and which of them are selected.
// An item stands for one line of the server's view, or for all the lines of a group.

import { between, clamp } from "./dom.js";
import { state } from "./store.js";

const MANY = 40;
const byName = new Intl.Collator("en", { numeric: true }).compare;
const listeners = [];
let key, last, anchor = 0, names = {};

export const items = {
  all: [],
  /** The columns that an item's `at` points into. */
  columns: {},
  cursor: 0,
  /** Lines. */
  chosen: new Set(),
  order: "label",
  reversed: false,
  grouped: false,
  filter: "",
};

export const onSelection = (listener) => listeners.push(listener);
export const isChosen = (item) => item.lines.every((line) => items.chosen.has(line));
export const chosenItems = () => items.all.filter(isChosen);
export const hasGroups = ({ groups, lines } = state.view) =>
  Boolean(groups) && groups.label.length < lines.label.length;

/** In the order shown, which is the one that a monotone rule takes. Hidden lines come last. */
export function chosenLines() {
  return [...new Set([...chosenItems().flatMap((item) => item.lines), ...items.chosen])];
}

/** Sorting 20,000 names takes long enough to be worth remembering. */
function ranksOf(labels) {
  const text = labels.join("\n");
  if (names.text !== text) {
    names = { text, ranks: [] };
    const order = [...labels.keys()].sort((a, b) => byName(labels[a], labels[b]));
    order.forEach((at, rank) => names.ranks[at] = rank);
  }
  return names.ranks;
}

export function arrange(changes = {}) {
  Object.assign(items, changes);
  const { kind, lines, groups } = state.view;
  const grouped = items.grouped && hasGroups();
  const columns = items.columns = grouped ? groups : lines;
  const current = items.all[items.cursor]?.lines[0];
  let all = columns.label.map((label, at) => ({ label, at, lines: grouped ? [] : [at] }));
  if (grouped) lines.group.forEach((group, line) => all[group].lines.push(line));
  if (kind === "category") {
    const wanted = items.filter.trim().toLowerCase();
    const fits = (label) => label.toLowerCase().includes(wanted);
    all = all.filter((item) => fits(item.label) || item.lines.some((n) => fits(lines.label[n])));
    const values = items.order === "label" ? ranksOf(columns.label) : columns[items.order];
    all.sort((a, b) => (values[a.at] - values[b.at]) * (items.reversed ? -1 : 1));
  }
  items.all = all;
  anchor = items.cursor = Math.max(all.findIndex((item) => item.lines.includes(current)), 0);
}

/** The same numbers stay selected, though a merge or a split has renumbered their bands. */
function carried(before, now) {
  const [low, high] = [Math.min(...items.chosen), Math.max(...items.chosen) + 1];
  const from = low ? before.start[low] : -Infinity, to = before.start[high] ?? Infinity;
  return [...now.start.keys()].filter((n) =>
    (now.start[n + 1] ?? Infinity) > from && (n ? now.start[n] : -Infinity) < to
  );
}

/** After an answer of the server. */
export function takeView() {
  const { view, part } = state;
  const own = JSON.stringify([
    part,
    view.table,
    view.kind === "category" && view.lines.label.length,
  ]);
  if (own !== key) {
    const many = view.lines.label.length > MANY;
    const grouped = many && hasGroups();
    items.all = [];
    arrange({ order: many ? "automatic" : "label", reversed: false, grouped, filter: "" });
    items.chosen = new Set(items.all[0].lines);
  } else if (view.kind === "number" && view.lines.start.join() !== last.start.join()) {
    const lines = items.chosen.size ? carried(last, view.lines) : [0];
    arrange();
    items.chosen = new Set(lines);
    anchor = items.cursor = lines[0];
  } else {
    const from = anchor;
    arrange();
    anchor = Math.min(from, items.all.length - 1);
  }
  [key, last] = [own, view.lines];
}

export function selectLines(lines, cursor) {
  items.chosen = new Set(lines);
  items.cursor = cursor ??
    Math.max(items.all.findIndex((item) => items.chosen.has(item.lines[0])), 0);
  for (const listener of listeners) listener();
}

/** As in a spreadsheet: `extend` for Shift, `toggle` for Ctrl. Bands make one unbroken range. */
export function select(position, { extend = false, toggle = false, keep = false } = {}) {
  if (!items.all.length) return;
  const place = clamp(position, 0, items.all.length - 1), item = items.all[place];
  const free = state.view.kind === "category";
  if (keep && free) return selectLines(items.chosen, place);
  if (toggle && free) {
    const lines = new Set(items.chosen), change = isChosen(item) ? "delete" : "add";
    for (const line of item.lines) lines[change](line);
    anchor = place;
    return selectLines(lines, place);
  }
  if (!extend && !toggle) anchor = place;
  selectLines(between(Math.max(anchor, 0), place).flatMap((n) => items.all[n].lines), place);
}

export const selectAll = () => selectLines(items.all.flatMap((item) => item.lines), items.cursor);
export const manner = (event) => ({
  extend: event.shiftKey,
  toggle: event.ctrlKey || event.metaKey,
});
