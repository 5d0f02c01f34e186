// From the selection to a gesture, which the server turns into a rule.

import { askFor } from "./dialogs.js";
import { element } from "./dom.js";
import { chosenCells, chosenPlaces } from "./grid.js";
import { chosenLines, items } from "./items.js";
import { ask, state } from "./store.js";
import { nudge, ruleValue } from "./units.js";

export function edit(gesture) {
  const { kind, table } = state.view;
  const chosen = kind === "grid" ? chosenPlaces() : kind === "absent" ? [] : [chosenLines()];
  return ask({ action: "edit", gesture: { table, chosen, ...gesture } });
}

export function chosenEffects() {
  const { cells, lines } = state.view;
  if (cells) return chosenCells().map((at) => cells.selected[at]);
  return lines ? [...items.chosen].map((line) => lines.selected[line]) : [];
}

export function step(sign) {
  const { cells, lines } = state.view;
  return edit({ do: "scale", value: ruleValue(sign * nudge((cells ?? lines).selected)) });
}

export async function split() {
  const { kind, lines, slices } = state.view;
  if (kind !== "number" || state.view.text) return edit({ do: "split" });
  const edges = slices.start.filter((_, n) => slices.band[n] === items.cursor).slice(1);
  const middle = items.cursor && (lines.start[items.cursor] + lines.start[items.cursor + 1]) / 2;
  const value = edges[edges.length >> 1] ?? (middle ? Number(middle.toPrecision(12)) : "");
  const input = element("input", { value, required: true });
  const title = `Split the band ${lines.label[items.cursor]}`;
  if (await askFor(title, "Split", { "The new band starts at": input })) {
    await edit({ do: "split", at: input.value.trim() });
  }
}

export async function mergeAs() {
  const input = element("input", { required: true });
  if (await askFor("Merge these levels under a name", "Merge", { Name: input })) {
    await edit({ do: "merge", name: input.value.trim() });
  }
}

export async function addPair() {
  const factors = state.tables.filter((own) => own.table.length === 1).map((own) => own.table[0]);
  const [own] = state.view.table;
  const lists = [own, factors.find((name) => name !== own)].map((start) =>
    element(
      "select",
      {},
      factors.map((name) => element("option", { selected: name === start }, name)),
    )
  );
  if (!await askFor("Add a two-way table", "Add", { Factor: lists[0], With: lists[1] })) return;
  const table = lists.map((list) => factors[list.selectedIndex]);
  await ask({ action: "edit", gesture: { do: "add", table } });
}
