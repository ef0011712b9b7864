// The heat map of the next row's correlations.

import { assetName, el, p, quiet } from "../common/dom.js";
import { count, fixed } from "../common/format.js";
import { chart, plain } from "../common/plot.js";
import { holdings } from "./contributions.js";
import { onRequest } from "./panel.js";

const [MOST_NUMBERED, MOST_NAMED, LONGEST_LABEL, PIXELS_A_LABEL] = [10, 30, 12, 25];
// Their names travel in the address, which a proxy may limit to 8 kB.
const [MOST_DRAWN, LONGEST_QUERY] = [100, 6000];
// Light enough at both ends for dark numbers.
const SCALE = [[0, "#e08a3c"], [0.5, "#fafafa"], [1, "#4a9ad0"]];

export function correlation(view, signal) {
  const render = () => heatMap(view);
  return view.isLarge ? onRequest("Show the heat map", render, signal) : render();
}

// The holdings with the largest parts in the risk, and then any others that there is room for.
function chiefAssets(view) {
  const chief = [...new Set([...holdings(view).map(({ asset }) => asset), ...view.answer.assets])].slice(0, MOST_DRAWN);
  while (chief.length > 2 && encodeURIComponent(JSON.stringify(chief)).length > LONGEST_QUERY) chief.pop();
  return view.answer.assets.filter((asset) => chief.includes(asset));
}

async function heatMap(view) {
  const { answer, step, read } = view;
  const chief = answer.assets.length > MOST_DRAWN && chiefAssets(view);
  const { assets, correlation: matrix } = await read("forecast", chief ? { query: { assets: JSON.stringify(chief) } } : {});
  const names = assets.map(plain);
  // Positions stand in for names, which plotly would take for numbers, dates or keys of an object.
  const stride = Math.ceil(assets.length / Math.min(MOST_NAMED, innerWidth / PIXELS_A_LABEL));
  const tickvals = assets.map((_, index) => index).filter((index) => index % stride === 0);
  const axis = { tickvals, ticktext: tickvals.map((index) => plain(shortened(assets[index]))), ticks: "", showgrid: false };
  const isSmall = assets.length <= MOST_NUMBERED;
  const trace = {
    type: "heatmap",
    z: matrix,
    zmin: -1,
    zmax: 1,
    colorscale: SCALE,
    showscale: false,
    text: names.map((first) => names.map((second) => `${first}<br>${second}`)),
    hovertemplate: "%{text}<br>%{z:.2f}<extra></extra>",
    ...(isSmall && { texttemplate: "%{z:.2f}", textfont: { color: "#1c232b" }, xgap: 2, ygap: 2 }),
  };
  const height = Math.min(70 + 40 * assets.length, 560);
  return [
    chief && p(`This covers ${assets.length} of the model's ${count(answer.assets.length, "asset")}, chosen by their parts in your VaR.`),
    extremes(assets, matrix, step),
    chart("A heat map of the correlations", [trace], { height, xaxis: axis, yaxis: { ...axis, autorange: "reversed" } }),
    el("p", { className: "scale" }, "−1: opposite ways", el("i"), "+1: as one"),
    stride > 1 && quiet("Only some assets are labelled. Point at a cell for its pair."),
  ];
}

function shortened(name) {
  const letters = [...name];
  return letters.length > LONGEST_LABEL ? `${letters.slice(0, LONGEST_LABEL - 1).join("")}…` : name;
}

function extremes(assets, matrix, step) {
  let [most, least] = [[0, 1], [0, 1]];
  const at = ([i, j]) => matrix[i][j];
  for (let i = 0; i < assets.length; i++) {
    for (let j = i + 1; j < assets.length; j++) {
      if (matrix[i][j] > at(most)) most = [i, j];
      if (matrix[i][j] < at(least)) least = [i, j];
    }
  }
  const pair = ([i, j]) => [assetName(assets[i]), " and ", assetName(assets[j]), ` (${fixed(matrix[i][j], 2)})`];
  if (at(most) - at(least) < 1e-9) {
    return p(`For the next ${step}, the correlation of ${assets.length > 2 ? "every pair" : "the two"} is ${fixed(at(most), 2)}.`);
  }
  return p(`For the next ${step}, the most correlated are `, pair(most), ", and the least are ", pair(least), ".");
}
