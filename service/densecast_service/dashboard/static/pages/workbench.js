// The portfolio's inputs, and the panels that answer them.
//
// Any change empties the panels at once and abandons the requests under way. So the numbers on the page
// always belong to the inputs on the page, and all to one fit and one `as_of`.

import { call, pause, Problem } from "../common/api.js";
import { el, fill, quiet } from "../common/dom.js";
import { stepOf, unitOf } from "../common/format.js";
import { problemNotice } from "../common/problems.js";
import { backtestForm } from "../forms/backtest.js";
import { portfolioForm } from "../forms/portfolio.js";
import { contributions } from "../panels/contributions.js";
import { correlation } from "../panels/correlation.js";
import { density } from "../panels/density.js";
import { fitDetails } from "../panels/fit-details.js";
import { panel } from "../panels/panel.js";
import { dataNotes, provenance } from "../panels/provenance.js";
import { record } from "../panels/record.js";
import { risk } from "../panels/risk.js";
import { volatility } from "../panels/volatility.js";

const TYPING_MILLISECONDS = 300;
const MANY_ASSETS = 100; // beyond this, a pass over the history takes seconds

const definitionOf = (model) => JSON.stringify([model.dataset, model.data.unit, model.fit.assets, model.fit.spec]);

// `recheck` reads the model again, and calls `update` or `close` if it has changed.
export function workbench(model, presets, recheck, pageSignal) {
  const [about, notes, details] = [el("div", { className: "stack" }), el("div"), el("div")];
  const portfolio = portfolioForm(model, () => refresh(TYPING_MILLISECONDS));
  const headline = panel("Your risk", risk, { announced: true });
  const others = [
    panel("The range of outcomes", density),
    panel("Where the risk comes from", contributions),
    panel("How the forecasts have fared", record),
    model.fit.assets.length > 1 && panel("How the assets move together", correlation),
    panel("How volatility has moved", volatility),
  ].filter(Boolean);
  const kept = new Map();
  let round = null;

  async function refresh(delay = 0) {
    round?.abort();
    round = new AbortController();
    const signal = AbortSignal.any([pageSignal, round.signal]);
    for (const each of [headline, ...others]) each.clear();
    try {
      await pause(delay, signal);
      const asked = portfolio.read();
      const answer = await call("POST", `models/${model.name}/risk`, { json: asked, signal });
      if (answer.fit !== model.fit.version) {
        await recheck();
        throw new Problem({ detail: "The model has just changed." });
      }
      fill(about, provenance(model, presets, answer));
      const view = {
        asked,
        answer,
        level: answer.risk[0],
        unit: unitOf(answer.unit),
        step: stepOf(model.fit).name,
        isLarge: answer.assets.length > MANY_ASSETS,
        read: reader(answer, kept, signal),
      };
      for (const each of [headline, ...others]) each.show(view, signal);
    } catch (error) {
      if (signal.aborted) return; // A later round has the panels.
      headline.put(problemNotice(error, () => refresh()));
      for (const each of others) each.put(quiet("Nothing to show until the risk is known."));
    }
  }

  function update(latest) {
    model = latest;
    kept.clear();
    fill(about, provenance(model, presets));
    fill(notes, dataNotes(model));
    fill(details, fitDetails(model.fit));
    refresh();
  }

  const definition = definitionOf(model);
  const panels = [headline, ...others].map((each) => each.node);
  const results = el("div", { className: "stack roomy" }, panels, backtestForm(model, presets, portfolio.read, pageSignal), details);
  update(model);
  return {
    nodes: [about, notes, el("div", { className: "bench" }, portfolio.node, results)],
    suits: (latest) => definitionOf(latest) === definition,
    update,
    close: () => round.abort(),
  };
}

// Reads a route as of the same fit and row as `answer`. A GET does not depend on the weights, so it is kept.
function reader(answer, kept, signal) {
  const moment = { fit: answer.fit, as_of: answer.as_of };
  return async (route, { query, json } = {}) => {
    const asked = JSON.stringify([moment, query]);
    if (!json && kept.get(route)?.asked === asked) return kept.get(route).found;
    const ask = (more) => call(json ? "POST" : "GET", `models/${answer.model}/${route}`, { query: { ...query, ...more }, json, signal });
    // The latest is cached and a replay is not, so a replay is the second resort.
    let found = await ask();
    if (found.fit !== moment.fit || found.as_of !== moment.as_of) found = await ask(moment);
    if (!json) kept.set(route, { asked, found });
    return found;
  };
}
