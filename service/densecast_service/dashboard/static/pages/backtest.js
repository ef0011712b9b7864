// A backtest's progress, and then its report.

import { get, listAll, Problem } from "../common/api.js";
import { el, fill, link, p, quiet, row } from "../common/dom.js";
import { ago } from "../common/format.js";
import { isUnderWay, watchJob } from "../common/jobs.js";
import { alert, deleteButton, problemNotice } from "../common/problems.js";

export async function backtestPage({ name: id, title, body, signal }) {
  const path = `backtests/${id}`;
  title.textContent = "Backtest";
  let backtest = await get(path, { signal });
  title.textContent = `Backtest on ${backtest.dataset}`;
  document.title = `${title.textContent} · densecast`;
  if (isUnderWay(backtest)) {
    await watchJob(id, "Running the backtest", body, signal);
    backtest = await get(path, { signal });
  }
  const models = (await listAll("models", signal)).filter((model) => model.dataset === backtest.dataset);
  const wayBack = models.length > 0 && p("Models on this dataset: ", models.map(({ name }, index) => [index > 0 && ", ", link("models", name)]));
  const outlet = el("div");
  const remove = deleteButton("backtest", path, outlet, signal);
  if (backtest.status !== "succeeded") {
    const why = backtest.error ? problemNotice(new Problem(backtest.error)) : alert("This backtest was cancelled.");
    fill(body, why, wayBack, row(remove), outlet);
    return;
  }

  fill(body, el("p", { className: "quiet", role: "status" }, "Writing the report…"));
  const report = await get(`${path}/report`, { signal, read: "text" });
  // Saved as plain bytes: opened as HTML from here, the report would share this page's origin.
  const file = URL.createObjectURL(new Blob([report], { type: "application/octet-stream" }));
  signal.addEventListener("abort", () => URL.revokeObjectURL(file));
  const frame = el("iframe", { title: "Backtest report", className: "report", sandbox: "allow-scripts", src: "dashboard/frame.html" });
  frame.addEventListener("load", () => frame.contentWindow.postMessage(report, "*"), { once: true });
  const download = el("a", { className: "button", href: file, download: `backtest-${backtest.dataset}.html` }, "Download the report");
  const finished = quiet(`Finished ${ago(backtest.finished_at)}.`);
  finished.setAttribute("role", "status");
  fill(body, wayBack, row(download, remove, finished), outlet, frame);
}
