// From a dropped file to a stored dataset.

import { call, Problem } from "../common/api.js";
import { button, el, fill, notice, p, row, strong } from "../common/dom.js";
import { freeName, nameOfFile, takenNames } from "../common/names.js";
import { alert, problemNotice } from "../common/problems.js";
import { optionsNamedIn, readingForm } from "./reading.js";

// The files that this page has stored, by dataset, so that one can be read again with other options.
export const uploads = new Map();

export async function storeFile(name, file, options, signal) {
  await call("PUT", `datasets/${name}`, { query: options, body: file, signal });
  uploads.set(name, { file, options });
}

export function uploadForm(pageSignal, droppedFiles) {
  const outlet = el("div", { className: "stack" });
  const input = el("input", { type: "file", className: "unseen", id: "file" });
  let attempt = null;

  function begin(files) {
    attempt?.abort();
    attempt = new AbortController();
    const signal = AbortSignal.any([pageSignal, attempt.signal]);
    if (files.length === 1) send({ file: files[0], options: {}, choice: null, outlet, signal });
    else fill(outlet, alert("Drop one file at a time. It should hold all of your assets, one a column."));
  }

  input.onchange = () => {
    if (input.files.length) begin([...input.files]);
    input.value = ""; // Or the same file, once corrected, would raise no event.
  };
  if (droppedFiles) begin(droppedFiles);
  const zone = el(
    "div",
    { className: "drop" },
    p(strong("Drop a file of prices or returns here")),
    input,
    el("label", { htmlFor: input.id, className: "button primary" }, "Choose a file"),
    el("small", {}, "CSV, Excel, Parquet or JSON, just as you downloaded it. It needs 100 rows, and 500 or more is better."),
  );
  return [zone, outlet];
}

// `choice` is "keep" or "replace", once the user has said what to do about a name that is taken.
async function send(upload) {
  const { file, options, choice, outlet, signal } = upload;
  const again = (changes) => send({ ...upload, ...changes });
  fill(outlet, el("p", { role: "status" }, `Reading ${file.name}…`), el("progress", { "aria-label": "Reading" }));
  try {
    await checkReadable(file);
    const [wanted, taken] = [nameOfFile(file), await takenNames("datasets", signal)];
    const free = freeName(wanted, taken);
    if (free === wanted || choice) {
      const name = choice === "replace" ? wanted : free;
      await storeFile(name, file, options, signal);
      location.hash = `#/datasets/${name}`;
      return;
    }
    fill(outlet, nameClash(wanted, free, again));
  } catch (error) {
    if (signal.aborted) return;
    const reading = { given: options, first: optionsNamedIn(error.message), onSubmit: (chosen) => again({ options: chosen }) };
    fill(outlet, p(strong(`${file.name} was not stored.`)), problemNotice(error, () => again()), error.status === 422 && readingForm(reading));
  }
  outlet.querySelector("select, input, summary, button")?.focus();
}

// Without this, a folder or a file that changed on disk would look like a service that is down.
export async function checkReadable(file) {
  try {
    await file.slice(0, 1).arrayBuffer();
  } catch {
    throw new Problem({ status: 400, detail: `${file.name} is a folder, or has changed since you chose it. Choose the file again.` });
  }
}

function nameClash(wanted, free, again) {
  return notice(
    "warn stack",
    el("p", { role: "alert" }, "There is already a dataset named ", strong(wanted), ". Replacing it refits its models on this file."),
    row(
      button(`Keep both, and call this ${free}`, () => again({ choice: "keep" }), "primary"),
      button(`Replace ${wanted}`, () => again({ choice: "replace" })),
    ),
  );
}
