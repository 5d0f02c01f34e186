// The list under the chart. Only the rows in view exist, so 20,000 levels cost no more than ten.

import { byId, element, fill, follow } from "./dom.js";
import { arrange, isChosen, items, manner, select } from "./items.js";
import { inTurn, redraw, state } from "./store.js";
import { effect, inPoints, number } from "./units.js";

const HEIGHT = 22;
const list = byId("list");
const head = element("div", { role: "row", class: "head" });
const body = element("div", { role: "rowgroup", style: { position: "relative" } });
list.append(head, body);

export function interval({ lower, upper }, at) {
  if (lower[at] === null || lower[at] === upper[at]) return "–";
  const ends = [lower[at], upper[at]];
  return (inPoints() ? ends.reverse() : ends).map(effect).join(" to ");
}

function columns() {
  const own = items.columns, of = (key) => (at) => effect(own[key][at]);
  return [
    ["exposure", state.about.volume, (at) => number(own.exposure[at], 2)],
    ["rate", state.about.rate, (at) => number(own.rate[at], 3)],
    ["observed", "Observed", of("observed")],
    ["automatic", "Automatic", of("automatic")],
    ["lower", "95% interval", (at) => interval(own, at), "wide"],
    own.today && ["today", "Today", of("today")],
    ["selected", "Selected", of("selected"), "own"],
  ].filter(Boolean);
}

function remarks({ at, lines }) {
  const view = state.view, group = view.groups?.label[view.lines.group[lines[0]]];
  return [
    lines.includes(view.base) && "base",
    lines.every((line) => view.set[line]) && "set",
    lines.length > 1 && `${number(lines.length)} levels`,
    items.columns === view.lines && group !== view.lines.label[at] && group,
  ].filter(Boolean).join(", ");
}

function drawRows() {
  const first = Math.max(Math.floor(list.scrollTop / HEIGHT) - 2, 0), shown = columns();
  const inView = items.all.slice(first, first + Math.ceil(list.clientHeight / HEIGHT) + 4);
  const cell = (kind, ...content) =>
    element("span", { role: "gridcell", class: `cut ${kind}` }, content);
  fill(
    body,
    inView.map((item, n) =>
      element(
        "div",
        {
          id: `line-${first + n}`,
          role: "row",
          class: first + n === items.cursor ? "line cursor" : "line",
          title: item.label,
          "aria-rowindex": first + n + 2,
          "aria-selected": isChosen(item),
          style: { top: `${(first + n) * HEIGHT}px` },
        },
        cell("", item.label, element("small", {}, remarks(item))),
        shown.map(([, , text, kind = ""]) => cell(kind, text(item.at))),
      )
    ),
  );
  list.setAttribute("aria-activedescendant", `line-${items.cursor}`);
}

function header([order, text, , kind = ""]) {
  const sort = () => {
    arrange({ order, reversed: items.order === order && !items.reversed });
    redraw();
  };
  const mark = items.order !== order ? "" : items.reversed ? " ↓" : " ↑";
  const button = {
    id: `sort-${order}`,
    class: "plain",
    title: "Sort",
    onclick: () => inTurn(sort),
  };
  const content = state.view.kind === "category" ? element("button", button, text + mark) : text;
  return element("span", { role: "columnheader", class: `cut ${kind}` }, content);
}

export function drawList() {
  const { kind, lines } = state.view;
  const name = kind === "number" ? "Band" : items.columns === lines ? "Level" : "Group";
  fill(head, [["label", name], ...columns()].map(header));
  body.style.height = `${items.all.length * HEIGHT}px`;
  list.setAttribute("aria-rowcount", items.all.length + 1);
  const top = items.cursor * HEIGHT;
  list.scrollTop = Math.min(Math.max(list.scrollTop, top + 2 * HEIGHT - list.clientHeight), top);
  drawRows();
}

const positionAt = (event) =>
  Math.floor((event.clientY - body.getBoundingClientRect().top) / HEIGHT);

list.addEventListener("scroll", () => state.view.lines && drawRows());
body.addEventListener("pointerdown", (event) => {
  event.preventDefault();
  list.focus();
  let last = positionAt(event);
  const first = last;
  inTurn(() => select(first, manner(event)));
  follow((moved) => {
    const position = positionAt(moved);
    if (position !== last) inTurn(() => select(position, { extend: true }));
    last = position;
  });
});
