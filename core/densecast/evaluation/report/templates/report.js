"use strict";

const DRAWN_AT_ONCE = 40; // the rest wait until they are scrolled to
const dates = JSON.parse(document.getElementById("dates").textContent);

function axis(title) {
  return { title: { text: title, standoff: 6 }, gridcolor: "#edf0f3", zerolinecolor: "#c3cad1" };
}

function draw(plot) {
  if (plot.data || plot.closest("details:not([open])")) return;
  const figure = JSON.parse(plot.nextElementSibling.textContent);
  const traces = figure.traces.map((trace) => (trace.x === "dates" ? { ...trace, x: dates } : trace));
  const layout = {
    xaxis: axis(figure.x),
    yaxis: { ...axis(figure.y), exponentformat: "e" },
    margin: { l: 64, r: 16, t: 8, b: 44 },
    font: { family: "system-ui, sans-serif", size: 12, color: "#56616d" },
    showlegend: false,
    bargap: 0.08,
    // On a touch screen a drag must scroll the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
  };
  Plotly.newPlot(plot, traces, layout, { displayModeBar: false, responsive: true });
}

const plots = [...document.querySelectorAll(".plot")];
const watcher = new IntersectionObserver(
  (entries) => entries.filter((entry) => entry.isIntersecting).forEach((entry) => draw(entry.target)),
  { rootMargin: "600px" },
);
plots.forEach((plot) => watcher.observe(plot));
plots.slice(0, DRAWN_AT_ONCE).forEach((plot) => setTimeout(draw, 0, plot));
addEventListener("beforeprint", () => plots.forEach(draw));
