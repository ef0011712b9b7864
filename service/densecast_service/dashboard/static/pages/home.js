// The drop zone, and all that the service holds.

import { listAll } from "../common/api.js";
import { card, el, fill, link, quiet, tag } from "../common/dom.js";
import { ago, asOf, count } from "../common/format.js";
import { loadPresets, presetOf } from "../common/presets.js";
import { problemNotice } from "../common/problems.js";
import { uploadForm } from "../forms/upload.js";

const MODEL_TAGS = { fitting: ["plain", "fitting"], failed: ["red", "failed"] };

export async function homePage({ body, signal, droppedFiles, reload }) {
  const lists = el("div", { className: "stack roomy" });
  const lead = "Drop a price history, fit a model, and type your weights. You get the size of a bad day, and how far to trust it.";
  fill(body, el("p", { className: "lead" }, lead), uploadForm(signal, droppedFiles), lists);
  try {
    const [presets, models, datasets, backtests] = await Promise.all([
      loadPresets(signal),
      ...["models", "datasets", "backtests"].map((kind) => listAll(kind, signal)),
    ]);
    fill(
      lists,
      listing("Models", models.map((model) => modelEntry(model, presets)), "No models yet. Drop a file to make the first."),
      el(
        "div",
        { className: "pair" },
        listing("Datasets", datasets.map(datasetEntry), "Each file that you drop is kept here."),
        listing("Backtests", backtests.map(backtestEntry), "Start one from a model's page."),
      ),
    );
  } catch (error) {
    if (!signal.aborted) fill(lists, problemNotice(error, reload));
  }
}

function listing(title, entries, whenEmpty) {
  return card(title, entries.length ? el("ul", { className: "entries" }, entries) : quiet(whenEmpty));
}

function entry(heading, details, ...more) {
  const phrases = details.filter(Boolean).map((text, index) => [index > 0 && " · ", el("span", {}, text)]);
  return el("li", {}, el("h3", {}, heading), el("p", { className: "quiet phrases" }, phrases), more);
}

function modelEntry(model, presets) {
  const { fit } = model;
  const warnings = model.warnings.filter(({ severity }) => severity === "warning");
  const status = MODEL_TAGS[model.status];
  const failure = model.status === "failed" && model.job?.error;
  return entry(
    [
      link("models", model.name),
      status && tag(...status),
      fit?.converged === false && tag("red", "not converged"),
      warnings.length > 0 && tag("yellow", count(warnings.length, "warning")),
    ],
    [
      fit && `Data up to ${asOf(model.as_of)}`,
      count(model.assets.length, "asset"),
      presetOf(model.spec, presets) ?? "own spec",
      fit && `fit ${fit.version}`,
      `updated ${ago(model.updated_at)}`,
    ],
    warnings.map(({ message }) => el("p", { className: "caution" }, message)),
    failure && el("p", { className: "caution" }, failure.detail),
  );
}

function datasetEntry({ name, assets, rows, kind, last_date: last }) {
  return entry(link("datasets", name), [count(assets.length, "asset"), `${count(rows, "row")} of ${kind}`, last && `up to ${last}`]);
}

function backtestEntry({ id, dataset, status, verdict, created_at: created }) {
  const state = status !== "succeeded" && tag(status === "failed" ? "red" : "plain", status);
  return entry([link("backtests", id, `Backtest on ${dataset}`), state], [`Started ${ago(created)}`], verdict && el("p", {}, verdict));
}
