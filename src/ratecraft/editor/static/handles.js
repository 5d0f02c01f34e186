// The selected values on the chart: drag one up or down, or drag beside them to select a range.

import { drawChart } from "./chart.js";
import { byId, element, fill, follow } from "./dom.js";
import { edit } from "./editing.js";
import { chosenItems, isChosen, items, manner, select } from "./items.js";
import { inTurn, isBusy, state } from "./store.js";
import { effect, fromLink, percent, rounded, ruleValue, toLink, unit } from "./units.js";

const SLACK = 3;
const layer = byId("handles");
let frame;

const linkOf = (item) => items.columns.selected[item.at];

/** `shift` is how far a drag has moved the selection so far, on the scale of the link. */
function lay(shift = 0) {
  const { positions, x, y, top, height } = frame, gap = state.view.kind === "number" ? 0 : 0.05;
  fill(
    layer,
    [...new Set(positions)].map((position) => {
      const item = items.all[position], chosen = isChosen(item);
      const [from, to] = [positions.indexOf(position), positions.lastIndexOf(position) + 1];
      const across = (inset) => ({
        left: `${x(from + inset)}px`,
        width: `${x(to - inset) - x(from + inset)}px`,
      });
      return [
        chosen &&
        element("div", {
          class: "shade",
          style: { ...across(0), top: `${top}px`, height: `${height}px` },
        }),
        element("div", {
          class: chosen ? "handle chosen" : "handle",
          "data-position": position,
          title: `${item.label}: ${effect(linkOf(item))}`,
          style: { ...across(gap), top: `${y(fromLink(linkOf(item) + (chosen ? shift : 0)))}px` },
        }),
      ];
    }),
  );
}

export function drawHandles(anew) {
  frame = drawChart(anew);
  lay();
}

/** Values that are alike are set to the new one. Others keep their shape, and move together. */
function drag(event, position) {
  const start = linkOf(items.all[position]), box = layer.getBoundingClientRect();
  const alike = chosenItems().every((item) => Math.abs(linkOf(item) - start) < 1e-9);
  let shift = null;
  follow((moved) => {
    const up = event.clientY - moved.clientY;
    if (shift === null && Math.abs(up) < SLACK) return;
    const link = toLink(rounded(fromLink(start) + up / frame.height * frame.span, frame.span));
    if (!Number.isFinite(link)) return;
    shift = alike ? link - start : toLink(Number(fromLink(link - start).toPrecision(3)));
    lay(shift);
    const change = unit() === "Relativity" ? ` (${percent(Math.expm1(shift))})` : "";
    const style = {
      left: `${moved.clientX - box.left + 14}px`,
      top: `${moved.clientY - box.top - 26}px`,
    };
    layer.append(element("div", { class: "tip", style }, effect(start + shift) + change));
  }, (finished) => {
    if (shift === null && finished) return select(position);
    if (!finished || Math.abs(shift) < 1e-12) return lay();
    const gesture = {
      do: alike ? "set" : "scale",
      value: ruleValue(alike ? start + shift : shift),
    };
    inTurn(() => edit(gesture).finally(lay));
  });
}

layer.addEventListener("pointerdown", (event) => {
  if (event.button || isBusy() || !frame.positions.length) return;
  event.preventDefault();
  byId("list").focus();
  const positionOf = ({ clientX }) =>
    frame.positionAt(clientX - layer.getBoundingClientRect().left);
  const handle = event.target.dataset.position, how = manner(event);
  if (handle !== undefined && !how.extend && !how.toggle) {
    if (!isChosen(items.all[handle])) select(Number(handle));
    return drag(event, Number(handle));
  }
  select(positionOf(event), how);
  follow((moved) => {
    if (positionOf(moved) !== items.cursor) select(positionOf(moved), { extend: true });
  });
});
