// A model's page. It follows the model through fits and appended rows.

import { call, get, pause } from "../common/api.js";
import { button, el, fill, link, notice, p, row } from "../common/dom.js";
import { watchJob } from "../common/jobs.js";
import { loadPlotly } from "../common/plot.js";
import { loadPresets } from "../common/presets.js";
import { action, alert, deleteButton } from "../common/problems.js";
import { workbench } from "./workbench.js";

const POLL_MILLISECONDS = 10_000;

const stateOf = (model) =>
  JSON.stringify([model.status === "failed", model.fit?.version, model.as_of, model.updated_at, model.warnings, model.data.notes]);

export async function modelPage({ name, body, signal, reload }) {
  const path = `models/${name}`;
  const [progress, contact, outlet] = [el("div"), el("div"), el("div")];
  const bench = el("div", { className: "stack roomy" });
  loadPlotly();
  let [model, presets] = await Promise.all([loadModel(path, signal), loadPresets(signal)]);
  const refit = action(outlet, signal, async () => {
    await call("POST", `${path}/fits`, { signal });
    reload();
  });
  fill(body, progress, contact, bench, outlet, row(button("Refit now", refit), deleteButton("model", path, outlet, signal)));

  let [shown, shownState] = [null, null];

  function present() {
    if (stateOf(model) === shownState) return;
    shownState = stateOf(model);
    if (model.fit && shown?.suits(model)) return shown.update(model);
    shown?.close();
    shown = model.fit && workbench(model, presets, recheck, signal);
    fill(bench, model.status === "failed" && failure(model), shown?.nodes);
  }

  async function recheck() {
    model = await loadModel(path, signal);
    fill(contact);
    present();
  }

  present();
  for (;;) {
    try {
      if (model.status === "fitting") await watchJob(model.job.id, "Fitting the model", progress, signal);
      else await nextPoll(signal);
      await recheck();
    } catch (error) {
      if (!error.mayPass) {
        shown?.close();
        throw error;
      }
      const words = `${error.message} There may be newer figures than these. This page keeps trying.`;
      if (contact.textContent !== words) fill(contact, notice("warn", el("p", { role: "status" }, words)));
      await pause(POLL_MILLISECONDS / 5, signal);
    }
  }
}

// With its dataset as `data`, whose notes on suspect values bear on every figure.
async function loadModel(path, signal) {
  const model = await get(path, { signal });
  return { ...model, data: await get(`datasets/${model.dataset}`, { signal }) };
}

// A hidden tab asks nothing, and asks as soon as it is seen again.
async function nextPoll(signal) {
  const done = new AbortController();
  const listening = { signal: AbortSignal.any([signal, done.signal]) };
  const seen = new Promise((resolve) => document.addEventListener("visibilitychange", resolve, listening));
  await (document.hidden ? seen : Promise.race([seen, pause(POLL_MILLISECONDS, signal)]));
  done.abort();
  if (document.hidden) await nextPoll(signal);
}

function failure(model) {
  const cause = model.job?.error?.detail ?? "Its job was cancelled.";
  const back = link("datasets", model.dataset, "Fit another model on this dataset");
  return el("div", { className: "stack" }, alert(`This model has no fit. ${cause}`), p(back));
}
