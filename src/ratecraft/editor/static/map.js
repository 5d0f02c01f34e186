// A territory's map. It is a canvas, since 20,000 places would take seconds to redraw as SVG.

import { byId, clamp, follow, say } from "./dom.js";
import { items, manner, selectLines } from "./items.js";
import { inTurn, state } from "./store.js";
import { colour, effect } from "./units.js";

const canvas = byId("map").querySelector("canvas"),
  caption = byId("map").querySelector("figcaption");
const pen = canvas.getContext("2d", { willReadFrequently: true });
let points = [], radius, picture;

function project(width, height) {
  const { latitude, longitude } = state.view.map;
  const lines = [...latitude.keys()].filter((n) => latitude[n] !== null && longitude[n] !== null);
  const ends = (values) =>
    lines.reduce(
      ([low, high], n) => [Math.min(low, values[n]), Math.max(high, values[n])],
      [Infinity, -Infinity],
    );
  const [[south, north], [west, east]] = [ends(latitude), ends(longitude)];
  const narrow = Math.max(Math.cos((south + north) / 360 * Math.PI), 0.1);
  const scale = Math.min(
    (width - 16) / narrow / (east - west || 1),
    (height - 16) / (north - south || 1),
  );
  radius = clamp(Math.sqrt(width * height / lines.length) / 2.8, 1, 7);
  points = lines.map((line) => ({
    line,
    x: width / 2 + (longitude[line] - (west + east) / 2) * narrow * scale,
    y: height / 2 - (latitude[line] - (south + north) / 2) * scale,
  }));
}

function dot({ x, y }, size = radius) {
  pen.beginPath();
  pen.arc(x, y, size, 0, 2 * Math.PI);
}

function paint() {
  const { clientWidth: width, clientHeight: height } = canvas, ratio = globalThis.devicePixelRatio;
  [canvas.width, canvas.height] = [width * ratio, height * ratio];
  pen.scale(ratio, ratio);
  project(width, height);
  const { selected } = state.view.lines;
  const sorted = Float64Array.from(points, ({ line }) => selected[line]).sort();
  const [low, high] = [0.01, 0.99].map((share) => sorted[Math.floor(share * sorted.length)]);
  pen.strokeStyle = "#aaa";
  pen.lineWidth = 0.4;
  for (const point of points) {
    pen.fillStyle = colour((2 * selected[point.line] - low - high) / (high - low));
    dot(point);
    pen.fill();
    if (radius > 2) pen.stroke();
  }
  caption.textContent = `Blue ${effect(low)}, red ${
    effect(high)
  }. Draw round places to select them.`;
  picture = pen.getImageData(0, 0, canvas.width, canvas.height);
}

export function drawMap(anew) {
  if (anew) paint();
  pen.putImageData(picture, 0, 0);
  pen.strokeStyle = "#222";
  pen.lineWidth = 1.2;
  for (const point of points.filter(({ line }) => items.chosen.has(line))) {
    dot(point, Math.max(radius, 2));
    pen.stroke();
  }
}

function spot({ clientX, clientY }) {
  const box = canvas.getBoundingClientRect();
  return { x: clientX - box.left, y: clientY - box.top };
}

function nearest({ x, y }) {
  const distance = (point) => Math.hypot(point.x - x, point.y - y);
  return points.filter((point) => distance(point) < radius + 4).sort((a, b) =>
    distance(a) - distance(b)
  )[0];
}

canvas.addEventListener("pointermove", (event) => {
  const point = nearest(spot(event)), { label, selected } = state.view.lines;
  canvas.title = point ? `${label[point.line]}: ${effect(selected[point.line])}` : "";
});

canvas.addEventListener("pointerdown", (event) => {
  event.preventDefault();
  byId("list").focus();
  const start = spot(event), loop = new globalThis.Path2D(), { extend, toggle } = manner(event);
  let drawn = false;
  loop.moveTo(start.x, start.y);
  follow((moved) => {
    const { x, y } = spot(moved);
    drawn ||= Math.hypot(x - start.x, y - start.y) > 6;
    loop.lineTo(x, y);
    drawMap(false);
    pen.stroke(loop);
  }, () =>
    inTurn(() => {
      const ratio = globalThis.devicePixelRatio;
      const inside = ({ x, y }) => pen.isPointInPath(loop, x * ratio, y * ratio);
      const lines = (drawn ? points.filter(inside) : [nearest(start)].filter(Boolean)).map((
        { line },
      ) => line);
      selectLines([...(extend || toggle ? items.chosen : []), ...lines]);
      say("");
    }));
});
