// The one dialog of the page, and the questions that are asked in it.

import { byId, document, element, fill } from "./dom.js";

export const dialog = document.querySelector("dialog");

export const focusWork = () => [byId("list"), byId("grid")].find((own) => !own.hidden)?.focus();

/** Resolves when it closes, with whether that was by its main button. */
export function openDialog(title, verb, content, onsubmit) {
  const cancel = element(
    "button",
    { type: "button", onclick: () => dialog.close("") },
    verb ? "Cancel" : "Close",
  );
  const main = verb && element("button", { id: "confirm", class: "main", value: "yes" }, verb);
  fill(
    dialog,
    element(
      "form",
      { method: "dialog", onsubmit },
      element("h2", {}, title),
      content,
      element("div", { class: "bar" }, cancel, main),
    ),
  );
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      focusWork();
      resolve(dialog.returnValue === "yes");
    }, { once: true });
  });
}

/** `fields` are controls by their labels. */
export function askFor(title, verb, fields) {
  const labels = Object.entries(fields).map(([label, own]) => element("label", {}, label, own));
  const closed = openDialog(title, verb, labels);
  Object.values(fields)[0].select?.();
  return closed;
}

// Enter on a list would otherwise do nothing.
dialog.addEventListener("keydown", (event) => {
  if (event.key !== "Enter" || event.target.tagName !== "SELECT") return;
  event.preventDefault();
  event.target.form.requestSubmit(byId("confirm"));
});
