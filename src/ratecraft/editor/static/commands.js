// Every command once: its button, its key, and when it applies.

import { dialog, focusWork, openDialog } from "./dialogs.js";
import { byId, document, element, fill, say } from "./dom.js";
import { addPair, chosenEffects, edit, mergeAs, split, step } from "./editing.js";
import { moveCursor, selectAllCells } from "./grid.js";
import { items, select, selectAll } from "./items.js";
import { currentTable, nextTable } from "./rules.js";
import { save } from "./saving.js";
import { ask, inTurn, show, state } from "./store.js";
import { inPoints } from "./units.js";

const is = (...kinds) => () => kinds.includes(state.view.kind);
const curve = is("number", "category"), table = is("number", "category", "grid");
const some = (least, kind = curve) => () => kind() && chosenEffects().length >= least;
/** The levels of one group have one value already. */
const several = (kind = curve) => () => {
  const group = state.view.lines?.group;
  return group ? new Set([...items.chosen].map((line) => group[line])).size > 1 : some(2, kind)();
};
const act = (action) => () => ask({ action });
const make = (name) => () => edit({ do: name });
const nextPart = (step) => () => {
  const count = state.about.parts.length;
  return show({ part: (state.part + step + count) % count });
};
const download = () => element("a", { href: "prices.csv", download: "prices.csv" }).click();

/** `bar` is where its button goes. A command is hidden unless `fits`, and greyed unless `ready`. */
const COMMANDS = [
  {
    bar: "tools",
    label: "▲",
    key: "Alt+ArrowUp",
    help: "Raise by 1%, or by a point",
    run: () => step(1),
    fits: table,
    ready: some(1, table),
  },
  {
    bar: "tools",
    label: "▼",
    key: "Alt+ArrowDown",
    help: "Lower by as much",
    run: () => step(-1),
    fits: table,
    ready: some(1, table),
  },
  {
    bar: "tools",
    label: "Merge",
    key: "M",
    help: "Make one band or group of the selection",
    run: make("merge"),
    fits: curve,
    ready: several(),
  },
  {
    bar: "tools",
    label: "Name…",
    key: "N",
    help: "Merge levels under a name",
    run: mergeAs,
    fits: is("category"),
    ready: some(2),
  },
  {
    bar: "tools",
    label: "Split",
    key: "S",
    help: "Split a band, or free levels from their group",
    run: split,
    fits: curve,
    ready: some(1),
  },
  {
    bar: "tools",
    label: "Flatten",
    key: "F",
    help: "Give the selection its mean",
    run: make("flatten"),
    fits: table,
    ready: several(table),
  },
  {
    bar: "tools",
    label: "Smooth",
    key: "O",
    help: "Even out bands, or draw levels to their mean",
    run: make("smooth"),
    fits: curve,
    ready: several(),
  },
  {
    bar: "tools",
    label: "Increasing",
    inPoints: "Risk up",
    key: "I",
    help: "The risk never falls along the selection",
    run: make("increasing"),
    fits: curve,
    ready: several(),
  },
  {
    bar: "tools",
    label: "Decreasing",
    inPoints: "Risk down",
    key: "D",
    help: "The risk never rises along the selection",
    run: make("decreasing"),
    fits: curve,
    ready: several(),
  },
  {
    bar: "tools",
    label: "Base",
    key: "B",
    help: "Make this the base",
    run: make("base"),
    fits: curve,
    ready: some(1),
  },
  {
    bar: "table-actions",
    label: "Add a pair…",
    key: "P",
    help: "Add a two-way table",
    run: addPair,
  },
  {
    bar: "table-actions",
    label: "Drop",
    key: "X",
    help: "Drop this factor or table",
    run: make("drop"),
    ready: () => state.view.used,
  },
  {
    bar: "table-actions",
    label: "Restore",
    key: "R",
    help: "Take out this table's rules",
    run: act("restore"),
    ready: () => currentTable()?.edits > 0 || currentTable()?.state === "dropped",
  },
  {
    bar: "actions",
    label: "Undo",
    key: "Ctrl+Z",
    help: "Undo",
    run: act("undo"),
    ready: () => state.can_undo,
  },
  {
    bar: "actions",
    label: "Redo",
    key: "Ctrl+Y",
    help: "Redo",
    run: act("redo"),
    ready: () => state.can_redo,
  },
  {
    bar: "actions",
    label: "Prices",
    help: "Download the price of each training and validation row",
    run: download,
  },
  { bar: "actions", label: "Keys", key: "?", help: "Show the keys", run: showKeys },
  {
    bar: "actions",
    label: "Save…",
    key: "Ctrl+S",
    help: "Save the rules to params.yaml",
    run: save,
    ready: () => state.unsaved,
    main: true,
  },
  { key: "]", help: "Next table", run: () => nextTable(1).then(focusWork) },
  { key: "[", help: "Previous table", run: () => nextTable(-1).then(focusWork) },
  { key: "}", help: "Next peril or part", run: nextPart(1) },
  { key: "{", help: "Previous peril or part", run: nextPart(-1) },
  {
    key: "Ctrl+A",
    help: "Select all",
    run: () => state.view.cells ? selectAllCells() : selectAll(),
    fits: table,
  },
];

const keyName = (key) => key.replace("ArrowUp", "↑").replace("ArrowDown", "↓");

function showKeys() {
  const keys = [
    ["Arrows", "Move. With Shift, select a range"],
    ["Ctrl+Arrows, Space", "Pick levels that are not neighbours"],
    ["A number, Enter", "Set the selection. +5% or -5% moves it"],
    ["/", "Find a level"],
    ...COMMANDS.filter(({ key }) => key).map(({ key, help }) => [keyName(key), help]),
  ];
  const rows = keys.map((own) => element("tr", {}, own.map((text) => element("td", {}, text))));
  const half = Math.ceil(rows.length / 2), halves = [rows.slice(0, half), rows.slice(half)];
  openDialog(
    "Keys",
    null,
    element("div", { class: "keys" }, halves.map((own) => element("table", {}, own))),
  );
}

function run(command) {
  return inTurn(() => {
    if (command.fits?.() === false) return say("That is not for this kind of table.", true);
    if (command.ready?.() !== false) return command.run();
    if (command.bar === "tools") say("Select more bands, levels or cells for that.", true);
  });
}

export function drawButtons() {
  for (const bar of ["tools", "table-actions", "actions"]) {
    const own = COMMANDS.filter((command) => command.bar === bar && command.fits?.() !== false);
    fill(
      byId(bar),
      own.map((command) =>
        element("button", {
          id: `command-${COMMANDS.indexOf(command)}`,
          class: command.main && "main",
          title: command.help + (command.key ? ` (${keyName(command.key)})` : ""),
          disabled: command.ready?.() === false,
          onclick: () => (focusWork(), run(command)),
        }, inPoints() && command.inPoints || command.label)
      ),
    );
  }
}

const STEPS = {
  ArrowUp: -1,
  ArrowDown: 1,
  ArrowLeft: -1,
  ArrowRight: 1,
  PageUp: -10,
  PageDown: 10,
  Home: -1e9,
  End: 1e9,
};

function move({ key, shiftKey: extend, ctrlKey, metaKey }) {
  const steps = STEPS[key], across = ["ArrowLeft", "ArrowRight", "Home", "End"].includes(key);
  if (state.view.cells) moveCursor(across ? 0 : steps, across ? steps : 0, extend);
  else if (curve()) select(items.cursor + steps, { extend, keep: (ctrlKey || metaKey) && !extend });
}

/** On many keyboards a bracket needs AltGr or Option, which then is no modifier. */
function chord(event) {
  const key = event.key.length === 1 ? event.key.toUpperCase() : event.key;
  if ("[]{}".includes(key) && !event.metaKey) return key;
  const name = (event.ctrlKey || event.metaKey ? "Ctrl+" : "") + (event.altKey ? "Alt+" : "") + key;
  return name === "Ctrl+Z" && event.shiftKey ? "Ctrl+Y" : name;
}

document.addEventListener("keydown", (event) => {
  if (dialog.open || !state.view) return;
  const name = chord(event), tag = event.target.tagName;
  if (name === "Escape") return focusWork();
  if (tag === "INPUT" ? name !== "Ctrl+S" : tag === "SELECT" && !name.startsWith("Ctrl+")) return;
  if (tag === "BUTTON" && [" ", "Enter"].includes(name)) return;
  const command = COMMANDS.find(({ key }) => key === name);
  if (command) run(command);
  else if (event.key in STEPS && !event.altKey) inTurn(() => move(event));
  else if (event.key === " ") inTurn(() => curve() && select(items.cursor, { toggle: true }));
  else if (name === "/") byId("filter")?.select();
  else if (name === "Enter") byId("value").select();
  else return /^[\d.+-]$/.test(name) && byId("value").select();
  event.preventDefault();
});
