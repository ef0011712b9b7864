// Failures, in words, with the way on.

import { call, Problem } from "./api.js";
import { button, el, fill, p, row } from "./dom.js";
import { askForKey } from "./key.js";

export function problemNotice(error, retry) {
  if (!(error instanceof Problem)) {
    console.error(error);
    return alert(`The page failed: ${error.message}. Reload it.`);
  }
  if (error.status === 401) return alert("This needs a key.", button("Enter a key", retry));
  if (error.code === "forbidden") {
    return alert(
      "Your key can only read. Storing, fitting, backtesting and deleting need a write key, " +
        "which is made with: densecast keys create --scope write",
      button("Use another key", async () => (await askForKey()) && retry()),
    );
  }
  return alert(error.message, error.mayPass && retry && button("Try again", retry));
}

export function alert(text, ...buttons) {
  const actions = buttons.some(Boolean) && row(buttons);
  return el("div", { className: "notice bad stack", role: "alert" }, p(text), actions);
}

// Gives a handler that runs `work` once at a time, and shows its failure in `outlet`.
export function action(outlet, signal, work) {
  let busy = false;
  return async function run() {
    if (busy) return;
    busy = true;
    fill(outlet, el("p", { className: "quiet", role: "status" }, "Working…"));
    try {
      await work();
      fill(outlet);
    } catch (error) {
      if (!signal.aborted) fill(outlet, problemNotice(error, run));
    } finally {
      busy = false;
    }
  };
}

export function deleteButton(what, path, outlet, signal) {
  const remove = action(outlet, signal, async () => {
    await call("DELETE", path, { signal });
    location.hash = "#/";
  });
  return button(`Delete this ${what}`, () => confirm(`Delete this ${what} for good?`) && remove(), "danger");
}
