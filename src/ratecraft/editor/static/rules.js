// The two lists at the sides: the tariff's tables, and the rules that the edits have become.

import { askFor, focusWork } from "./dialogs.js";
import { byId, element, fill } from "./dom.js";
import { ask, inTurn, show, state } from "./store.js";

export const nameOf = (table) => table.join(" × ");
export const sameTable = (a, b) => a.length === b.length && a.every((name) => b.includes(name));
export const currentTable = () =>
  state.tables.find((own) => sameTable(own.table, state.view.table));

export function ruleInWords(rule) {
  const part = [rule.peril, rule.part].filter(Boolean).join(" ");
  const where = rule.words && rule.words !== "all" ? ` (${rule.words})` : "";
  return `${part ? `${part}, ` : ""}${nameOf(rule.table)}: ${rule.do}${where}`;
}

function sections() {
  const those = (test) => state.tables.filter(test);
  return {
    "Factors": those((own) => own.table.length === 1 && own.state !== "unused"),
    "Two-way tables": those((own) => own.table.length === 2),
    "Three-way tables": those((own) => own.table.length === 3),
    "Not in the tariff": those((own) => own.table.length === 1 && own.state === "unused"),
  };
}

export function nextTable(step) {
  const all = Object.values(sections()).flat();
  return show({ table: all.at((all.indexOf(currentTable()) + step) % all.length).table });
}

export function drawTables() {
  const most = Math.max(...state.tables.map((own) => own.importance), 1e-9),
    current = currentTable();
  const button = (own) =>
    element(
      "button",
      {
        id: `table-${state.tables.indexOf(own)}`,
        class: own.state,
        title: nameOf(own.table),
        "aria-current": own === current,
        onclick: () => inTurn(() => show({ table: own.table }).then(focusWork)),
      },
      element(
        "span",
        {},
        element("span", { class: "cut" }, nameOf(own.table)),
        own.edits > 0 && element("b", { title: "Rules" }, own.edits),
      ),
      element("i", { style: { width: `${100 * own.importance / most}%` } }),
    );
  fill(
    byId("tables"),
    Object.entries(sections()).filter(([, own]) => own.length).map(
      ([title, own]) => [element("h3", {}, title), own.map(button)],
    ),
  );
  byId("tables").querySelector('[aria-current="true"]')?.scrollIntoView({ block: "nearest" });
}

function visit({ part: name, peril, table }) {
  const { parts } = state.about, wanted = peril ?? parts[state.part].peril;
  const part = parts.findIndex((own) => own.name === name && own.peril === wanted);
  return show({ part: Math.max(part, 0), table }).then(focusWork);
}

async function explain(rule, number) {
  const input = element("input", { value: rule.reason, size: 50 });
  if (await askFor(ruleInWords(rule), "Keep", { Reason: input })) {
    await ask({ action: "explain", reasons: { [number]: input.value } });
  }
}

function listed(rule, number) {
  const revision = state.revision;
  const link = (id, text, title, command) =>
    element("button", {
      id: `${id}-${number}`,
      class: "plain",
      title,
      onclick: () => inTurn(command),
    }, text);
  return element(
    "li",
    { class: rule.unsaved ? "unsaved" : undefined },
    element(
      "div",
      {},
      link("visit", ruleInWords(rule), "Show its table", () => visit(rule)),
      rule.reason && element("p", { class: "quiet" }, rule.reason),
      rule.remark && element("p", { class: "worse" }, rule.remark),
    ),
    element(
      "span",
      { class: "bar" },
      link("explain", "✎", "Give a reason", () => explain(rule, number)),
      link(
        "remove",
        "✕",
        "Take this rule out",
        () => ask({ action: "remove", rule: number, revision }),
      ),
    ),
  );
}

export function drawRules() {
  const { rules, about } = state;
  const standing = about.standing.map((own) =>
    element(
      "li",
      { title: "Change it under `factors` in params.yaml" },
      element(
        "div",
        {},
        `${own.factor}: ${own.rule} ${own.value}`,
        element("p", { class: "quiet" }, own.reason),
      ),
    )
  );
  fill(
    byId("rules"),
    element("h3", {}, "Rules"),
    element("ol", { reversed: true }, rules.map(listed).reverse()),
    !rules.length &&
      element("p", { class: "quiet" }, "Each edit becomes a rule, and is listed here."),
    standing.length > 0 &&
      [element("h3", {}, "Rules of the automatic fit"), element("ol", {}, standing)],
  );
}
