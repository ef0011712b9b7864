// The portfolio's density, with VaR and ES marked.

import { quiet } from "../common/dom.js";
import { share } from "../common/format.js";
import { chart, COLORS, title } from "../common/plot.js";

const POINTS = 160;

export async function density({ asked, answer, level, unit, step, read }) {
  const reach = Math.max(1.6 * (answer.mean + level.es), 4 * answer.volatility);
  const grid = Array.from({ length: POINTS + 1 }, (_, index) => answer.mean + reach * ((2 * index) / POINTS - 1));
  const points = [...grid, -level.var].sort((a, b) => a - b);
  const { pdf, cdf } = await read("density", { json: { weights: asked.weights, points } });

  const x = points.map((point) => point * unit.scale);
  const tail = points.indexOf(-level.var) + 1;
  const area = { type: "scatter", mode: "lines", fill: "tozeroy" };
  const traces = [
    {
      ...area,
      x,
      y: pdf,
      customdata: cdf,
      line: { color: COLORS.main, width: 2 },
      fillcolor: COLORS.wash,
      hovertemplate: "%{customdata:.2%} chance of %{x} or worse<extra></extra>",
    },
    { ...area, x: x.slice(0, tail), y: pdf.slice(0, tail), line: { color: COLORS.var, width: 2 }, fillcolor: COLORS.var, hoverinfo: "skip" },
  ];
  const marks = [
    { name: "VaR", loss: level.var, color: COLORS.var, height: 0.68 },
    { name: "ES", loss: level.es, color: COLORS.es, height: 0.36 },
  ].map((mark) => ({ ...mark, at: -mark.loss * unit.scale }));
  const layout = {
    height: 230,
    hovermode: "x",
    xaxis: { title: title(`Return in the next ${step}`), ticksuffix: unit.suffix, hoverformat: ".3~r", showgrid: false },
    yaxis: { visible: false, rangemode: "tozero" },
    shapes: marks.map(({ at, color, height }) => ({
      type: "line", x0: at, x1: at, yref: "paper", y0: 0, y1: height, line: { color, width: 1.5, dash: "dot" },
    })),
    annotations: marks.map(({ name, loss, at, color, height }) => ({
      text: `${name}<br>${unit.show(loss)}`, x: at, yref: "paper", y: height, yanchor: "bottom", xanchor: "right", xshift: 8, align: "right", showarrow: false, font: { color },
    })),
  };
  return [
    chart(`The density of the return, with VaR at a loss of ${unit.show(level.var)} and ES at ${unit.show(level.es)}`, traces, layout),
    quiet(`The higher the curve, the likelier the return. The tail to the left of VaR holds the worst ${share(1 - level.level)} of outcomes, and ES is their average.`),
  ];
}
