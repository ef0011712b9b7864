// Starts a backtest of a model's spec, on the weights that are typed.

import { call } from "../common/api.js";
import { card, el, field, form, quiet, row, select, submit } from "../common/dom.js";
import { presetOf } from "../common/presets.js";
import { action } from "../common/problems.js";
import { LEVELS } from "./portfolio.js";

const [LEAST_WINDOW, USUAL_WINDOW, USUAL_REFITS, MANY_ASSETS] = [100, 1000, 8, 50];

export function backtestForm(model, presets, readPortfolio, signal) {
  const { spec, assets, observations } = model.fit;
  const label = presetOf(spec, presets) ?? "this model";
  const others = presets.map(({ name }) => [name, name]).filter(([name]) => name !== label);
  // Fits of many assets are slow, and not every preset takes so many. So they get few refits, and no rival.
  const isLarge = assets.length > MANY_ASSETS;
  const baseline = label === "riskmetrics" ? "auto" : "riskmetrics";
  const rival = select([["", "Nothing"], ...others], isLarge ? "" : baseline);
  const history = model.window ? model.data.rows : observations;
  const rows = Math.max(Math.min(model.window ?? USUAL_WINDOW, Math.floor(history / 2)), LEAST_WINDOW);
  const window = el("input", { type: "number", min: LEAST_WINDOW, required: true, value: rows });
  const spacing = isLarge ? Math.ceil((history - rows) / USUAL_REFITS) : 0;
  const refitEvery = el("input", { type: "number", min: 1, value: Math.max(63, spacing) });
  const outlet = el("div");

  const start = action(outlet, signal, async () => {
    const json = {
      dataset: model.dataset,
      assets,
      specs: { [label]: spec, ...(rival.value && { [rival.value]: rival.value }) },
      portfolios: { "your weights": readPortfolio().weights },
      window: window.valueAsNumber,
      refit_every: refitEvery.value ? refitEvery.valueAsNumber : null,
      levels: LEVELS,
    };
    location.hash = `#/backtests/${(await call("POST", "backtests", { json, signal })).id}`;
  });

  const fields = el(
    "div",
    { className: "fields" },
    field("Compare with", rival),
    field("Rows in each fit", window, "The rows after these are tested"),
    field("Rows between refits", refitEvery, "Leave it empty to fit once"),
  );
  return card(
    "Test it on the past",
    quiet("A backtest forecasts each past row from only the rows before it, with your weights, and checks how often the VaR held."),
    form(start, fields, outlet, row(submit("Start a backtest"))),
  );
}
