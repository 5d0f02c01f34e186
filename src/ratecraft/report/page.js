"use strict";

const axis = {
  automargin: true, zeroline: false, gridcolor: "#f0f2f4", linecolor: "#777", showline: true,
  exponentformat: "none", separatethousands: false, title: { standoff: 6, font: { size: 13 } },
};
const fontSize = Number(getComputedStyle(document.body).getPropertyValue("--chart-font")) || 11;
const template = {
  layout: {
    font: { family: "system-ui, sans-serif", size: fontSize, color: "#222" },
    margin: { l: 40, r: 10, t: 10, b: 30 },
    legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom" },
    hovermode: "closest", hoverlabel: { namelength: -1 }, xaxis: axis,
    // A tick at the very top would widen the top margin, which moves the tick, and so on for ever.
    yaxis: { ...axis, automargin: "width" },
  },
};
const config = { displayModeBar: false, showTips: false, typesetMath: false };
const waiting = new Set(document.querySelectorAll(".plot"));

function draw(plot) {
  if (!waiting.delete(plot)) return;
  const { data, layout } = JSON.parse(plot.nextElementSibling.textContent);
  Plotly.newPlot(plot, data, { ...layout, template }, config);
}

// What is in view comes first. The rest follows one by one, so that the page stays responsive.
const watcher = new IntersectionObserver((entries) => {
  for (const entry of entries) if (entry.isIntersecting) draw(entry.target);
}, { rootMargin: "400px" });
waiting.forEach((plot) => watcher.observe(plot));

(function drawNext() {
  const [plot] = waiting;
  if (!plot) return document.body.classList.add("drawn");
  draw(plot);
  setTimeout(drawNext, 0);
})();

for (const picker of document.querySelectorAll(".picker")) {
  const select = picker.querySelector("select");
  const show = () => picker.querySelectorAll(":scope > .pane").forEach((pane, position) => {
    pane.classList.toggle("away", position !== select.selectedIndex);
  });
  select.addEventListener("change", show);
  show();
}

let closed = [];
addEventListener("beforeprint", () => {
  closed = [...document.querySelectorAll("details:not([open])")];
  for (const fold of closed) fold.open = true;
  waiting.forEach(draw);
});
addEventListener("afterprint", () => {
  for (const fold of closed) fold.open = false;
});
