// Numbers as people read and type them. The server speaks in effects on the scale of the link.

import { shown, state } from "./store.js";

const formats = new Map();

function formatted(value, options) {
  if (!Number.isFinite(value)) return "–";
  const key = JSON.stringify(options);
  if (!formats.has(key)) formats.set(key, new Intl.NumberFormat("en", options));
  return formats.get(key).format(value).replace("-", "−");
}

const signs = (signed) => ({ signDisplay: signed ? "exceptZero" : "negative" });

export const decimals = (value, places, signed) =>
  formatted(value, {
    minimumFractionDigits: places,
    maximumFractionDigits: places,
    ...signs(signed),
  });

export const number = (value, digits = 4, signed = false) =>
  Math.abs(value) >= 10 ** (digits - 1) ? decimals(value, 0, signed) : formatted(value, {
    minimumSignificantDigits: Number.isInteger(value) ? 1 : digits,
    maximumSignificantDigits: digits,
    ...signs(signed),
  });

export const percent = (share, places = 1, signed = true) =>
  Number.isFinite(share) ? `${decimals(100 * share, places, signed)}%` : "–";

export const inPoints = () => Boolean(state.about.points && shown.points);
const adds = () => state.about.family === "gaussian";

export function unit() {
  if (inPoints()) return "Points";
  if (adds()) return "Amount";
  return state.about.family === "bernoulli" ? "Odds ratio" : "Relativity";
}

export function fromLink(link) {
  if (link === null) return null;
  return inPoints() ? -state.about.points.factor * link : adds() ? link : Math.exp(link);
}

export function toLink(value) {
  return inPoints() ? -value / state.about.points.factor : adds() ? value : Math.log(value);
}

export function effect(link) {
  const value = fromLink(link);
  return inPoints() ? decimals(value, 1) : adds() ? number(value) : decimals(value, 3);
}

/** The `value` of a rule. Nine digits hide the noise of a logarithm and its inverse. */
export const ruleValue = (link) =>
  Number((adds() ? link : Math.exp(link)).toPrecision(inPoints() ? 6 : 9));

/** To the digits that a drag can mean. `span` is the height of the chart. */
export function rounded(value, span) {
  const step = 10 ** Math.floor(Math.log10(span / 40));
  return Number((Math.round(value / step) * step).toPrecision(12));
}

/** The link of one step up the chart. `effects` set the size of an amount's. */
export function nudge(effects) {
  if (!adds()) return toLink(inPoints() ? 1 : 1.01);
  const largest = effects.reduce((most, own) => Math.max(most, Math.abs(own)), 0);
  return 10 ** Math.floor(Math.log10((largest || Math.abs(state.figures.base[0]) || 1) / 20));
}

/** `1.25` sets a value, and `+5%` moves it. A decimal comma will do where it cannot mislead. */
export function typed(text) {
  const found = text.trim().replace("−", "-").match(/^([+-]?)(\d+\.?\d*|\.\d+|\d+,\d+)\s*(%?)$/);
  const [, sign, digits, share] = found ?? [];
  if (!found || (share && (!sign || adds())) || /^[1-9]\d*,\d{3}$/.test(digits)) {
    throw new Error(`Type a number such as 1.25${adds() ? "" : ", or a change such as +5%"}.`);
  }
  const value = Number(sign + digits.replace(",", "."));
  const link = share ? Math.log(1 + value / 100) : toLink(value);
  if (!Number.isFinite(link)) throw new Error("A relativity must be above zero.");
  return { do: share ? "scale" : "set", value: ruleValue(link) };
}

const BLUE_TO_RED = [[47, 116, 181], [146, 197, 222], [247, 247, 247], [244, 165, 130], [
  214,
  80,
  74,
]];

/** The report's colours, for a share from -1 to 1. */
export function colour(share) {
  const place = 2 + 2 * Math.max(-1, Math.min(share || 0, 0.999));
  const [low, high] = BLUE_TO_RED.slice(Math.floor(place));
  return `rgb(${low.map((own, n) => Math.round(own + (high[n] - own) * (place % 1)))})`;
}
