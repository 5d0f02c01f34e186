// Saving: a reason for each new rule, and the change to params.yaml as it will be made.

import { dialog, openDialog } from "./dialogs.js";
import { element, fill, say } from "./dom.js";
import { ruleInWords } from "./rules.js";
import { ask, inTurn, state } from "./store.js";

const KINDS = { "+": "added", "-": "removed", "@": "quiet" };

export async function save() {
  await ask({ preview: true });
  if (!state.preview) return;
  const change = element("pre", { tabindex: 0, "aria-label": "The change to params.yaml" });
  const problem = element("p", { class: "worse", role: "alert" });
  const fields = element("div", { style: { display: "contents" } });
  let inputs = new Map(), listed;

  const reasons = () => Object.fromEntries([...inputs].map(([n, input]) => [n, input.value]));
  const explain = () => inTurn(() => send({ action: "explain" }));

  function draw() {
    const lines = state.preview?.diff ?? [];
    fill(
      change,
      lines.map((line) => element("div", { class: KINDS[line[0]] }, line[0] === "@" ? "…" : line)),
    );
    problem.textContent = state.error ?? "";
    // Fields stay while they are typed in, unless someone else has changed the rules.
    const rules = state.rules.map(ruleInWords);
    if (listed === JSON.stringify(rules)) return;
    listed = JSON.stringify(rules);
    inputs = new Map(
      [...state.rules.entries()].filter(([, rule]) => rule.unsaved).map(([n, rule]) => {
        const options = {
          value: rule.reason,
          required: true,
          placeholder: "Why?",
          list: "reasons",
          onchange: explain,
        };
        return [n, element("input", options)];
      }),
    );
    const known = [...new Set(state.rules.map((rule) => rule.reason))].filter(Boolean);
    fill(
      fields,
      [...inputs].map(([n, input]) => element("label", {}, rules[n], input)),
      element("datalist", { id: "reasons" }, known.map((value) => element("option", { value }))),
    );
  }

  async function send(request) {
    const done = await ask({ reasons: reasons(), preview: true, ...request });
    draw();
    return done;
  }

  function submit(event) {
    event.preventDefault();
    // That of the file whose change is on the screen now, whatever a pending answer may bring.
    const digest = state.preview?.digest ?? "";
    inTurn(async () => {
      if (!dialog.open || !await send({ action: "save", digest })) return;
      dialog.close();
      say("Saved to params.yaml. Run `dvc repro` to price with these rules.");
    });
  }

  draw();
  const note = element(
    "p",
    { class: "quiet" },
    "The report and the workbook print each rule with its reason.",
  );
  openDialog("Save to params.yaml", "Save", [note, fields, change, problem], submit);
}
