// Making elements. Text only ever goes in as text, so no name in the data can become markup.

export const { document } = globalThis;
export const byId = (id) => document.getElementById(id);

export function element(tag, attributes = {}, ...children) {
  const made = document.createElement(tag);
  for (const [key, value] of Object.entries(attributes)) {
    if (key.startsWith("on")) made.addEventListener(key.slice(2), value ?? null);
    else if (key === "style") Object.assign(made.style, value);
    else if (key.startsWith("aria-") || (value !== false && value !== undefined)) {
      made.setAttribute(key, value);
    }
  }
  made.append(...present(children));
  return made;
}

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

/** Replace what it holds. A control with the same `id` takes over the focus. */
export function fill(parent, ...children) {
  const focused = parent.contains(document.activeElement) && document.activeElement.id;
  parent.replaceChildren(...present(children));
  if (focused) byId(focused)?.focus();
}

/** `options` are pairs of a value and its label. */
export function chooser(id, label, options, current, choose) {
  const onchange = (event) => choose(options[event.target.selectedIndex][0]);
  return element(
    "select",
    { id, "aria-label": label, title: label, onchange },
    options.map(([value, text]) => element("option", { selected: value === current }, text)),
  );
}

export function say(text, error = false) {
  byId("message").textContent = text;
  byId("message").classList.toggle("error", error);
}

/** Follow a pressed pointer until it is let go. */
export function follow(move, release) {
  const over = new AbortController();
  const options = { signal: over.signal };
  document.addEventListener("pointermove", move, options);
  for (const type of ["pointerup", "pointercancel"]) {
    document.addEventListener(type, (event) => {
      over.abort();
      release?.(type === "pointerup", event);
    }, options);
  }
}

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
export const between = (a, b) =>
  Array.from({ length: Math.abs(b - a) + 1 }, (_, n) => Math.min(a, b) + n);
