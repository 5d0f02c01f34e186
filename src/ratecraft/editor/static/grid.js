// A two-way table, or one slice of a three-way table, with a rectangle of selected cells.

import { between, byId, chooser, clamp, element, fill, follow } from "./dom.js";
import { interval } from "./list.js";
import { inTurn, redraw, state } from "./store.js";
import { colour, effect, number } from "./units.js";

const grid = byId("grid");
const listeners = [];
let key, anchor = [0, 0], cursor = [0, 0], slice = 0, layer = "selected";

export const onCells = (listener) => listeners.push(listener);
const sizes = () => state.view.axes.map((axis) => axis.label.length);
const cellAt = (row, column) => (row * sizes()[1] + column) * (sizes()[2] ?? 1) + slice;

/** The places on each axis. */
export const chosenPlaces = () =>
  [between(anchor[0], cursor[0]), between(anchor[1], cursor[1]), [slice]].slice(0, sizes().length);

export function chosenCells() {
  const [rows, columns] = chosenPlaces();
  return rows.flatMap((row) => columns.map((column) => cellAt(row, column)));
}

const inside = (place) => place.map((n, axis) => clamp(n, 0, sizes()[axis] - 1));

export function takeGrid() {
  const own = JSON.stringify([state.part, state.view.table]);
  if (own !== key) [key, anchor, cursor, slice, layer] = [own, [0, 0], [0, 0], 0, "selected"];
  [anchor, cursor, slice] = [
    inside(anchor),
    inside(cursor),
    Math.min(slice, (sizes()[2] ?? 1) - 1),
  ];
}

function selectCells(from, to) {
  [anchor, cursor] = [inside(from), inside(to)];
  for (const listener of listeners) listener();
}

export const selectAllCells = () => selectCells([0, 0], sizes().slice(0, 2));

export function moveCursor(down, across, extend) {
  const to = [cursor[0] + down, cursor[1] + across];
  selectCells(extend ? anchor : to, to);
}

function layers() {
  const all = {
    selected: "Selected",
    automatic: "Automatic",
    observed: "Observed",
    today: "Today",
  };
  return Object.entries({ ...all, exposure: state.about.volume }).filter(([own]) =>
    state.view.cells[own]
  );
}

export function gridChoices() {
  const third = state.view.axes[2];
  const slices = third?.label.map((label, n) => [n, `${third.factor}: ${label}`]);
  return [
    chooser("layer", "What the cells show", layers(), layer, (own) => (layer = own, redraw())),
    third && chooser("slice", "The slice", slices, slice, (own) => (slice = own, redraw())),
  ];
}

const shownIn = (key, at) => (key === "exposure" ? number : effect)(state.view.cells[key][at]);

/** All that is known of the cell under the cursor. */
export function describeCell() {
  const { axes, cells } = state.view, at = cellAt(...cursor);
  const where = [...cursor, slice].slice(0, axes.length).map((place, n) =>
    `${axes[n].factor} ${axes[n].members?.[place] ?? axes[n].label[place]}`
  );
  const figures = layers().map(([key, name]) =>
    `${name} ${shownIn(key, at)}` +
    (key === "automatic" ? ` (95% interval ${interval(cells, at)})` : "")
  );
  return `${where.join("; ")}. ${figures.join(". ")}.`;
}

export function drawGrid() {
  const { axes: [down, across], cells } = state.view, chosen = new Set(chosenCells());
  const coloured = layer === "exposure" ? cells.exposure : [...cells.selected, ...cells.automatic];
  const reach = coloured.reduce((most, own) => Math.max(most, Math.abs(own)), 1e-9);
  const heading = (axis, n, place) =>
    element("th", {
      class: axis === down ? "cut" : undefined,
      title: axis.members?.[n] ?? axis.label[n],
      "data-place": place,
    }, axis.label[n]);
  const cell = (row, column) => {
    const at = cellAt(row, column), share = cells[layer][at] / reach;
    return element("td", {
      role: "gridcell",
      class: !cells.exposure[at] && "empty",
      "aria-selected": chosen.has(at),
      "data-place": `${row},${column}`,
      style: { background: colour(0.85 * clamp(layer === "exposure" ? -share : share, -1, 1)) },
    }, shownIn(layer, at));
  };
  const corner = element("th", { "data-place": "," }, `${down.factor} ↓ ${across.factor} →`);
  fill(
    grid,
    element(
      "table",
      { role: "grid" },
      element(
        "thead",
        {},
        element(
          "tr",
          {},
          corner,
          across.label.map((_, n) => heading(across, n, `,${n}`)),
        ),
      ),
      element(
        "tbody",
        {},
        down.label.map((_, row) =>
          element(
            "tr",
            {},
            heading(down, row, `${row},`),
            across.label.map((_, column) => cell(row, column)),
          )
        ),
      ),
    ),
  );
  grid.querySelector(`[data-place="${cursor}"]`).scrollIntoView({
    block: "nearest",
    inline: "nearest",
  });
}

/** A heading has no place on the other axis, and so takes all of it. */
function corner(event, open) {
  const place = event.target.closest?.("[data-place]")?.dataset.place;
  return place?.split(",").map((own) => own === "" ? open : Number(own));
}

grid.addEventListener("pointerdown", (event) => {
  const [from, to] = [corner(event, Infinity), corner(event, 0)];
  if (!from) return;
  event.preventDefault();
  grid.focus();
  inTurn(() => selectCells(event.shiftKey ? anchor : from, to));
  follow((moved) => {
    const place = corner(moved, 0);
    if (place && `${place}` !== `${cursor}`) inTurn(() => selectCells(anchor, place));
  });
});
