// VaR and ES, and what they mean.

import { el, notice, p, quiet, strong } from "../common/dom.js";
import { money, number, rowLabel, share } from "../common/format.js";

export function risk({ asked, answer, level, unit, step }) {
  const oneIn = number(1 / (1 - level.level), 3);
  const amount = (value, inMoney) => strong(unit.show(value) + (asked.value ? ` (${money(inMoney)})` : ""));
  const [atRisk, shortfall] = [amount(level.var, level.var_loss), amount(level.es, level.es_loss)];
  const own = answer.uncalibrated?.risk[0];
  const gross = answer.weights.reduce((sum, weight) => sum + Math.abs(weight), 0);
  const net = answer.weights.reduce((sum, weight) => sum + weight, 0);
  const isWhole = [gross, net].some((sum) => Math.abs(sum - 1) < 0.001);
  const base = asked.value ? `a value of ${number(asked.value, 15)}` : isWhole ? "the portfolio's value" : "what a weight of 1 is worth";
  return [
    el(
      "dl",
      { className: "figures" },
      figure("var", `Value at risk (VaR), ${share(level.level)}`, unit.show(level.var), asked.value && money(level.var_loss)),
      figure("es", "Expected shortfall (ES)", unit.show(level.es), asked.value && money(level.es_loss)),
      figure("volatility", `Volatility, one ${step}`, unit.show(answer.volatility)),
    ),
    p(
      `In the ${step} after ${rowLabel(answer.as_of)}, there is a 1 in ${oneIn} chance of losing more than `,
      atRisk,
      ". If that happens, expect to lose ",
      shortfall,
      " on average. Neither is a worst case.",
      level.var < 0 && " A negative loss is a gain.",
    ),
    !isWhole && notice("info", p(`Your weights add up to ${number(Number(net.toFixed(9)), 4)}. They are used as typed, and not scaled to 1.`)),
    quiet(
      unit.known ? `Losses are in percent of ${base}.` : "Losses are in the file's own unit, times your weights.",
      asked.value && " Those in money revalue each position, so they differ a little from the percent times the value, and much in a large move.",
      " ",
      own
        ? `Corrected by this portfolio's own record; the model alone gives a VaR of ${unit.show(own.var)} and an ES of ${unit.show(own.es)}.`
        : "Not corrected by this portfolio's own record, so backtest it before you rely on it.",
    ),
    answer.notes.map((note) => quiet(note.replaceAll("`", ""))),
  ];
}

function figure(name, label, value, inMoney) {
  return el("div", { className: name }, el("dt", {}, label), el("dd", {}, value), inMoney && el("dd", { className: "money" }, inMoney));
}
