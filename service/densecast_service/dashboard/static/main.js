// Shows the page that the address names.

import { el, fill } from "./common/dom.js";
import { alert, problemNotice } from "./common/problems.js";
import { backtestPage } from "./pages/backtest.js";
import { datasetPage } from "./pages/dataset.js";
import { homePage } from "./pages/home.js";
import { modelPage } from "./pages/model.js";

const PAGES = new Map([
  ["models", modelPage],
  ["datasets", datasetPage],
  ["backtests", backtestPage],
]);

let visit = null;

// Each visit has its own element and signal, so a late answer cannot reach the next page.
async function show(droppedFiles) {
  const first = visit === null;
  visit?.abort();
  const { signal } = (visit = new AbortController());
  const [, kind, name] = location.hash.match(/^#\/(\w+)\/([\w.-]+)$/) ?? [];
  const page = PAGES.get(kind);
  const title = el("h1", { tabIndex: -1 }, page ? name : "How much could your portfolio lose?");
  const body = el("div", { className: "stack roomy" });
  const back = page && el("a", { href: "#/", className: "back" }, "All models and data");
  fill(document.querySelector("main"), back, title, body);
  document.title = page ? `${name} · densecast` : "densecast";
  scrollTo(0, 0);
  if (!first) title.focus({ preventScroll: true });
  try {
    await (page ?? homePage)({ name, title, body, signal, droppedFiles, reload: () => show() });
  } catch (error) {
    if (signal.aborted) return;
    // The service's own words for this one name a route.
    const isGone = error.status === 404;
    fill(body, isGone ? alert(`There is no ${kind.slice(0, -1)} ${name}. It may have been deleted.`) : problemNotice(error, () => show()));
  }
}

function onFileDrag(type, handle) {
  addEventListener(type, (event) => {
    if (!event.dataTransfer?.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dragging", type === "dragover");
    handle?.([...event.dataTransfer.files]);
  });
}

onFileDrag("dragover");
onFileDrag("dragleave");
onFileDrag("drop", (files) => {
  if (location.hash.length > 2) history.pushState(null, "", "#/");
  show(files);
});
addEventListener("hashchange", () => show());
show();
