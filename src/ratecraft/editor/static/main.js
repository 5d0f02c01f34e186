// Puts the page together after each answer of the server, and after each change of selection.

import { drawButtons } from "./commands.js";
import { dialog, focusWork } from "./dialogs.js";
import { byId, chooser, document, element, fill } from "./dom.js";
import { chosenEffects, edit } from "./editing.js";
import { drawFigures } from "./figures.js";
import { describeCell, drawGrid, gridChoices, onCells, takeGrid } from "./grid.js";
import { drawHandles } from "./handles.js";
import { arrange, hasGroups, items, onSelection, select, selectAll, takeView } from "./items.js";
import { drawList } from "./list.js";
import { drawMap } from "./map.js";
import { currentTable, drawRules, drawTables, nameOf } from "./rules.js";
import { ask, inTurn, isBusy, onAnswer, redraw, show, shown, state } from "./store.js";
import { effect, number, typed, unit } from "./units.js";

const FEW_LEVELS = 12;
const value = byId("value");
const filter = element("input", {
  id: "filter",
  placeholder: "Find levels (/)",
  autocomplete: "off",
});

function describe() {
  const { kind, used, lines, pooled } = state.view;
  if (kind === "grid") return describeCell();
  if (kind === "absent") {
    return state.tables.length ? "This table has been dropped." : "The model has no factors.";
  }
  const count = lines.label.length, things = kind === "number" ? "bands" : "levels";
  return [
    `${number(items.chosen.size)} of ${number(count)} ${things} selected.`,
    pooled,
    state.view.text && "This is the score of a text, and its observed values flatter it.",
    lines.today && state.about.parts.length > 1 && "Today is that of the whole price.",
    used
      ? "Drag a bar to change it, or beside the bars to select."
      : currentTable().state === "dropped"
      ? "This factor has been dropped. Restore brings it back."
      : "This factor is not in the tariff. Split it to bring it in.",
  ].filter(Boolean).join(" ");
}

function drawSelection(anew = false) {
  const { lines, cells, map } = state.view, effects = chosenEffects();
  byId("about").textContent = describe();
  drawButtons();
  if (lines) drawHandles(anew);
  if (lines) drawList();
  if (map) drawMap(anew);
  if (cells) drawGrid();
  value.disabled = !effects.length;
  if (document.activeElement === value) return;
  const alike = effects.length && effects.every((own) => Math.abs(own - effects[0]) < 1e-9);
  value.value = alike ? effect(effects[0]).replaceAll(",", "") : "";
}

function drawChoices() {
  const { kind, lines } = state.view, { points } = state.about;
  const change = (made) => (own) => inTurn(() => (made(own), redraw(), focusWork()));
  filter.value = items.filter;
  fill(
    byId("choices"),
    points &&
      chooser(
        "points",
        "Unit",
        [[true, "Points"], [false, "Odds ratios"]],
        shown.points,
        change((own) => shown.points = own),
      ),
    kind === "grid" && gridChoices(),
    hasGroups() &&
      chooser(
        "grouped",
        "List",
        [[false, "Levels"], [true, "Groups"]],
        items.grouped,
        change((grouped) => arrange({ grouped })),
      ),
    kind === "category" && lines.label.length > FEW_LEVELS && filter,
  );
}

function drawHeader() {
  const { title, model, parts } = state.about;
  byId("title").textContent = `${title}: ${model}`;
  document.title = `${state.unsaved ? "• " : ""}${title}: ratecraft editor`;
  const options = parts.map(({ peril, name }, n) => [n, [peril, name].filter(Boolean).join(": ")]);
  const choose = (part) => inTurn(() => show({ part }).then(focusWork));
  fill(
    byId("parts"),
    parts.length > 1 && chooser("part", "Peril and part", options, state.part, choose),
  );
  fill(
    byId("warnings"),
    state.warnings.map(({ kind, text }) => element("p", { class: kind }, text)),
  );
}

onAnswer(() => {
  const { table, lines, cells, map } = state.view;
  document.querySelector("main").hidden = false;
  byId("pictures").hidden = byId("list").hidden = !lines;
  [byId("grid").hidden, byId("map").hidden] = [!cells, !map];
  byId("name").textContent = byId("name").title = nameOf(table);
  byId("unit").textContent = unit();
  if (lines) takeView();
  if (cells) takeGrid();
  for (const draw of [drawHeader, drawChoices, drawRules, drawTables, drawFigures]) draw();
  drawSelection(true);
});
onSelection(drawSelection);
onCells(drawSelection);

value.addEventListener("keydown", (event) => {
  if (event.key !== "Enter") return;
  const text = value.value;
  inTurn(() => edit(typed(text)));
  focusWork();
});
value.addEventListener("blur", () => inTurn(() => drawSelection()));

filter.addEventListener("input", () => {
  arrange({ filter: filter.value });
  drawSelection(true);
});
filter.addEventListener("keydown", ({ key }) => {
  if (key !== "Enter" && key !== "ArrowDown") return;
  inTurn(() => key === "Enter" ? selectAll() : select(0));
  focusWork();
});

globalThis.addEventListener("resize", () => state.view && drawSelection(true));
// params.yaml or the fit may have changed while the user was in another window.
globalThis.addEventListener("focus", () => isBusy() || dialog.open || inTurn(() => ask()));
inTurn(() => ask().then(focusWork));
