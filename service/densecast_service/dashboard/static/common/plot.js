// Charts. plotly's script is large, so it loads when the first one is wanted.

import { assetName, el, fill } from "./dom.js";
import { alert } from "./problems.js";

export const COLORS = { main: "#14608f", wash: "#dcebf5", var: "#b45309", es: "#9f1d35", rule: "#e8ebee", quiet: "#56616d" };
export const SERIES = ["#14608f", "#d55e00", "#009e73", "#a5509b", "#c79a00", "#56616d"];

let loading = null;

export function loadPlotly() {
  loading ??= new Promise((resolve) => {
    const onerror = () => {
      loading = null;
      resolve(null);
    };
    document.head.append(el("script", { src: "dashboard/plotly.min.js", onload: () => resolve(window.Plotly), onerror }));
  });
  return loading;
}

// plotly reads tags, entities, `%{...}` and `$...$` in any text that it is given.
export const plain = (text) => text.replace(/[&<>%$]/g, (mark) => `&#${mark.charCodeAt(0)};`);

export const title = (text) => ({ text, standoff: 8 });

// `description` is what a screen reader says in place of the picture.
export function chart(description, traces, { xaxis, yaxis, height = 260, ...layout }) {
  const node = el("div", { className: "chart", role: "img", "aria-label": description });
  node.style.height = `${height}px`;
  // Fixed axes leave a drag to scroll the page.
  const axis = { gridcolor: COLORS.rule, zeroline: false, fixedrange: true, automargin: true, exponentformat: "e", ticklabelstandoff: 5 };
  const whole = {
    margin: { l: 8, r: 8, t: 8, b: 8 },
    font: { family: "system-ui, sans-serif", size: 12, color: COLORS.quiet },
    hoverlabel: { bgcolor: "#fff", bordercolor: COLORS.quiet, font: { color: "#1c232b" } },
    showlegend: false,
    dragmode: false,
    xaxis: { ...axis, ...xaxis },
    yaxis: { ...axis, ...yaxis },
    ...layout,
  };
  // By the next task the caller has put the node on the page, or has given it up.
  setTimeout(async () => {
    const Plotly = await loadPlotly();
    if (!node.isConnected) return;
    if (Plotly) Plotly.newPlot(node, traces, whole, { displayModeBar: false, responsive: true, showTips: false });
    else fill(node, alert("The chart's script did not load. Reload the page."));
  });
  return node;
}

export function legend(names, colors) {
  const entry = (name, index) => {
    const swatch = el("i");
    swatch.style.background = colors[index];
    return el("li", {}, swatch, assetName(name));
  };
  return el("ul", { className: "legend" }, names.map(entry));
}
