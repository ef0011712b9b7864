// How a file was read, and the way on to a model.

import { get, listAll } from "../common/api.js";
import { assetName, bullets, card, disclosure, el, facts, fill, link, notice, p, quiet, row } from "../common/dom.js";
import { count, number } from "../common/format.js";
import { loadPlotly } from "../common/plot.js";
import { loadPresets } from "../common/presets.js";
import { action, deleteButton } from "../common/problems.js";
import { fitForm } from "../forms/fit.js";
import { optionsNamedIn, readingForm } from "../forms/reading.js";
import { checkReadable, storeFile, uploads } from "../forms/upload.js";

const MOST_NAMED = 40;
const UNITS = { decimal: "Decimals: 0.01 is 1%", percent: "Percent: 1 is 1%" };
const RETURNS = { log: "log returns", simple: "simple returns", difference: "differences", level: "levels" };

export async function datasetPage({ name, body, signal, reload }) {
  const [dataset, presets, models] = await Promise.all([
    get(`datasets/${name}`, { signal }),
    loadPresets(signal),
    listAll("models", signal),
  ]);
  const users = models.filter((model) => model.dataset === name);
  const outlet = el("div");
  fill(
    body,
    el(
      "div",
      { className: "pair" },
      card("How it was read", describe(dataset), uploads.has(name) && readAgain(dataset, users, signal, reload)),
      card("Fit a model", fitForm(dataset, presets, models, signal)),
    ),
    users.length > 0 && card("Models on this dataset", row(users.map((model) => link("models", model.name)))),
    outlet,
    row(deleteButton("dataset", `datasets/${name}`, outlet, signal)),
  );
  loadPlotly();
}

const lacksUnit = (dataset) => dataset.kind === "returns" && !dataset.unit;

function describe(dataset) {
  const { assets, kind, unit, notes, first_date: first, last_date: last } = dataset;
  const named = assets.slice(0, MOST_NAMED).map((asset) => el("li", {}, assetName(asset)));
  return [
    facts([
      ["Rows", number(dataset.rows, 15)],
      ["Dates", first ? `${first} to ${last}` : "None: oldest row first"],
      ["Values", kind === "prices" ? `Prices, used as ${RETURNS[dataset.returns]}` : "Returns"],
      ...Object.entries(dataset.asset_returns ?? {}).slice(0, MOST_NAMED).map(([asset, own]) => [assetName(asset), `Used as ${RETURNS[own]}`]),
      ["Unit of returns", UNITS[unit] ?? "The file's own"],
    ]),
    el("h3", {}, count(assets.length, "asset")),
    el("ul", { className: "chips" }, named, assets.length > MOST_NAMED && el("li", {}, `and ${assets.length - MOST_NAMED} more`)),
    notes.length > 0 && [el("h3", {}, "Check these before you go on"), bullets(notes)],
    lacksUnit(dataset) &&
      notice("warn", p("The file does not say if its returns are decimals or percent. Until it is read with a unit, risk is given in its own numbers, and not in money.")),
  ];
}

function readAgain(dataset, users, signal, reload) {
  const { file, options } = uploads.get(dataset.name);
  const outlet = el("div");
  let chosen = options;
  const send = action(outlet, signal, async () => {
    await checkReadable(file);
    await storeFile(dataset.name, file, chosen, signal);
    reload();
  });
  const onSubmit = (picked) => {
    chosen = picked;
    send();
  };
  const first = [...optionsNamedIn(dataset.notes.join(" ")), lacksUnit(dataset) && "unit"];
  const effect = `This replaces the dataset${users.length ? `, and refits its ${count(users.length, "model")}` : ""}.`;
  const box = disclosure("Read it another way", quiet(effect), readingForm({ given: options, first, onSubmit }), outlet);
  box.open = lacksUnit(dataset);
  return box;
}
