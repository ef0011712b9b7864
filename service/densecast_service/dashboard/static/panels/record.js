// The PIT record: where each past return fell in the forecast made before it.

import { el, p, quiet, strong, tag } from "../common/dom.js";
import { count, number, share } from "../common/format.js";
import { chart, COLORS, title } from "../common/plot.js";
import { onRequest } from "./panel.js";

const [ROWS, BINS] = [250, 10];
const ZONES = {
  green: "That gives no sign that the VaR is too low.",
  yellow: "That is more than chance easily explains, so the VaR may be too low.",
  red: "That is far too many: the VaR has been too low.",
};

export async function record(view, signal) {
  const { answer, isLarge } = view;
  const render = () => pits(view);
  return [
    answer.record && breaches(view, { ...answer.record, ...answer.record.levels[0] }),
    isLarge ? onRequest("Show the PIT record", render, signal) : await render(),
  ];
}

function breaches({ level, step }, { rows, out_of_sample: unseen, breaches: found, due, zone, ...more }) {
  const seen = rows - unseen;
  const { zone_basis: basis, out_of_sample_breaches: laterFound, out_of_sample_due: laterDue, out_of_sample_zone: laterZone } = more;
  return [
    p(
      `In the last ${count(rows, step)}, this portfolio lost more than its ${share(level.level)} VaR `,
      strong(count(found, "time")),
      `. A right VaR gives ${number(due, 3)} on average. `,
      zone && [zone === "green" && seen > 0 ? "" : ZONES[zone], " ", tag(zone, `Basel ${zone}, ${basis.replaceAll("_", " ")}`)],
    ),
    seen > 0 &&
      laterZone &&
      p(
        `In the ${count(unseen, step)} since the fit, it did so ${count(laterFound, "time")}, against ${number(laterDue, 3)} on average. `,
        tag(laterZone, `Basel ${laterZone}, ${count(unseen, step)} out of sample`),
      ),
    seen > 0 && quiet(`The model was fitted on ${unseen ? seen : "all"} of those ${step}s, which flatters it. A backtest is the fair test.`),
  ];
}

async function pits(view) {
  const { asked, answer, level, step, read } = view;
  const found = await read("pit", { query: { last: ROWS }, json: { weights: asked.weights } });
  // A row in which every holding is absent says nothing of the forecast.
  const held = answer.weights.flatMap((weight, index) => (weight ? [index] : []));
  const rows = found.rows.filter((row) => row.portfolio !== null && held.some((index) => row.marginal[index] !== null));
  const blank = found.rows.length - rows.length;
  if (!rows.length) return quiet(`This portfolio has no return in the last ${count(blank, step)}.`);
  const tail = 1 - level.level;
  const isBreach = (row) => row.portfolio < tail;
  const counted = {
    rows: rows.length,
    out_of_sample: rows.filter((row) => row.out_of_sample).length,
    breaches: rows.filter(isBreach).length,
    due: rows.length * tail,
  };
  const bins = Array(BINS).fill(0);
  for (const row of rows) bins[Math.min(Math.floor(row.portfolio * BINS), BINS - 1)]++;
  const even = rows.length / BINS;
  const noise = 1.96 * Math.sqrt(even * (1 - 1 / BINS));
  const outside = bins.filter((size) => Math.abs(size - even) > noise).length;
  return [
    !answer.record && breaches(view, counted),
    el("div", { className: "pair" }, timeline(rows, isBreach), histogram(bins, even, noise, step)),
    quiet(
      `Each dot is one ${step}'s PIT: the chance that the forecast gave to a return that low or lower. Red dots broke the VaR. `,
      "Good forecasts spread the dots evenly, so about 19 bars in 20 end inside the grey band. ",
      `Here ${BINS - outside} of ${BINS} do. Tall bars at both ends mean that risk was understated, and a hump in the middle that it was overstated.`,
      blank > 0 && ` The portfolio has no return on ${count(blank, step)}, so there is no dot.`,
    ),
  ];
}

function timeline(rows, isBreach) {
  const trace = {
    type: "scatter",
    mode: "markers",
    x: rows.map((row) => row.date),
    y: rows.map((row) => row.portfolio),
    marker: {
      color: rows.map((row) => (isBreach(row) ? COLORS.es : COLORS.main)),
      size: rows.map((row) => (isBreach(row) ? 10 : 4)),
      opacity: 0.8,
      line: { width: 0 },
    },
    hovertemplate: "%{x}: %{y:.2%}<extra></extra>",
  };
  const yaxis = { title: title("PIT"), range: [-0.05, 1.05], tickformat: ".0%" };
  return chart("The PIT of each row, over time", [trace], { height: 220, xaxis: { showgrid: false, nticks: 4 }, yaxis });
}

function histogram(bins, even, noise, step) {
  const trace = {
    type: "bar",
    x: bins.map((_, index) => (index + 0.5) / BINS),
    y: bins,
    marker: { color: COLORS.main, opacity: 0.75 },
    hovertemplate: `%{y} ${step}s<extra></extra>`,
  };
  const band = { type: "rect", layer: "below", x0: 0, x1: 1, y0: even - noise, y1: even + noise, fillcolor: "#dfe3e7", line: { width: 0 } };
  return chart(`Rows in each tenth of the PIT's range: ${bins.join(", ")}`, [trace], {
    height: 220,
    bargap: 0.2,
    shapes: [band],
    xaxis: { title: title("PIT"), range: [0, 1], tickformat: ".0%" },
    yaxis: { title: title(`Number of ${step}s`), showgrid: false },
  });
}
