// The volatility paths of the assets that carry most of the risk.

import { quiet } from "../common/dom.js";
import { count } from "../common/format.js";
import { chart, legend, plain, SERIES, title } from "../common/plot.js";
import { holdings } from "./contributions.js";
import { onRequest } from "./panel.js";

const [ROWS, ROWS_IF_LARGE] = [500, 250];

export function volatility(view, signal) {
  const render = () => paths(view);
  return view.isLarge ? onRequest("Show the volatility paths", render, signal) : render();
}

async function paths(view) {
  const { answer, unit, step, isLarge, read } = view;
  const held = holdings(view).map(({ asset }) => asset);
  const chief = held.slice(0, SERIES.length);
  const assets = answer.assets.filter((asset) => chief.includes(asset));
  const query = { assets: JSON.stringify(assets), pairs: "[]", last: isLarge ? ROWS_IF_LARGE : ROWS };
  const history = await read("history", { query });
  const traces = assets.map((asset, index) => ({
    type: "scatter",
    mode: "lines",
    x: history.dates,
    y: history.volatility[asset].map((value) => (value === null ? null : value * unit.scale)),
    line: { color: SERIES[index], width: 1.5 },
    meta: [plain(asset)],
    hovertemplate: "%{meta[0]}<br>%{x}: %{y}<extra></extra>",
  }));
  const yaxis = { title: title(`Volatility, one ${step}`), ticksuffix: unit.suffix, hoverformat: ".3~r", rangemode: "tozero" };
  return [
    legend(assets, SERIES),
    chart("Each asset's volatility, over time", traces, { xaxis: { showgrid: false, nticks: 6 }, yaxis }),
    quiet(
      `Volatility is the size of a typical move, as forecast before each of the last ${count(history.dates.length, step)}.`,
      held.length > assets.length && ` These ${assets.length} assets have the largest parts in your VaR.`,
    ),
  ];
}
