// Each asset's part in VaR and ES.

import { assetName, button, el, fill, quiet, row, table } from "../common/dom.js";
import { count, number } from "../common/format.js";

const SHOWN = 12;

// The assets that are held, with the largest part in the risk first.
export function holdings({ answer, level }) {
  return answer.assets
    .map((asset, index) => ({ asset, weight: answer.weights[index], var: level.var_contributions[index], es: level.es_contributions[index] }))
    .filter(({ weight }) => weight !== 0)
    .sort((a, b) => Math.abs(b.var) - Math.abs(a.var));
}

export function contributions(view) {
  const { level, unit } = view;
  const held = holdings(view);
  const sum = (parts, key) => parts.reduce((total, part) => total + part[key], 0);
  const weight = (parts) => number(Number(sum(parts, "weight").toFixed(9)), 4);
  const line = (part) => [[assetName(part.asset), bar(part.var / Math.abs(held[0].var))], number(part.weight, 4), unit.show(part.var), unit.show(part.es)];
  const box = el("div", { className: "stack contributions", tabIndex: -1 });

  function draw(shown) {
    const rest = held.slice(shown);
    const lines = held.slice(0, shown).map(line);
    if (rest.length) lines.push([count(rest.length, "other"), weight(rest), unit.show(sum(rest, "var")), unit.show(sum(rest, "es"))]);
    lines.push(["Total", weight(held), unit.show(level.var), unit.show(level.es)]);
    const showAll = () => {
      box.focus({ preventScroll: true });
      draw(held.length);
    };
    fill(box, table(["Asset", "Weight", "VaR", "ES"], lines), rest.length > 0 && row(button(`Show all ${held.length}`, showAll)));
  }

  draw(SHOWN);
  return [box, quiet("The parts add up to the total, in the model's own shares. A negative part is a hedge: by the model, a little more of that position would lower your risk.")];
}

function bar(size) {
  const node = el("span", { className: size < 0 ? "bar hedge" : "bar" });
  node.style.width = `${100 * Math.abs(size)}%`;
  return node;
}
