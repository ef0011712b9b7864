// The weights, the level and the value. They are kept for this tab, and out of the address.

import { Problem } from "../common/api.js";
import { button, card, disclosure, el, field, fill, form, row } from "../common/dom.js";
import { count, number, share } from "../common/format.js";
import { problemNotice } from "../common/problems.js";
import { parsePasted, parseValue, parseWeight } from "./amounts.js";
import { assetList } from "./asset-list.js";

export const LEVELS = [0.95, 0.975, 0.99];

const written = (weight) => String(Number(weight.toPrecision(6)));
const sumOf = (weights) => Number(weights.reduce((a, b) => a + b).toFixed(9));

// `read()` gives the inputs as the risk route takes them, or throws a Problem.
export function portfolioForm({ name, fit: { assets }, data }, onChange) {
  const storedAs = `densecast.portfolio.${name}`;
  const stored = JSON.parse(sessionStorage.getItem(storedAs));
  const saved = JSON.stringify(stored?.assets) === JSON.stringify(assets) ? stored : null;
  const equal = written(1 / assets.length);
  const text = (value, more) => el("input", { value, autocomplete: "off", spellcheck: false, ...more });
  const weights = assets.map((_, index) => text(saved?.weights[index] ?? equal, { placeholder: "0" }));
  const value = data.unit ? text(saved?.value ?? "", { inputMode: "decimal", placeholder: "Optional" }) : text("", { disabled: true });
  const levels = LEVELS.map((level) => el("input", { type: "radio", name: "level", checked: level === (saved?.level ?? 0.99) }));
  const total = el("small", { tabIndex: -1 });
  const rescale = el("button", { type: "button", onclick: scaleToOne, hidden: true, className: "link" }, "Scale them to add up to 1");

  const level = () => LEVELS[levels.findIndex((radio) => radio.checked)];

  function read() {
    total.textContent = "";
    const { numbers, amount } = parseAll(assets, weights, value);
    const held = assets.map((asset, index) => [asset, numbers[index]]).filter(([, weight]) => weight !== 0);
    if (!held.length) throw new Problem({ status: 422, detail: "Give at least one asset a weight." });
    const sum = sumOf(numbers);
    rescale.hidden = sum <= 0 || Math.abs(sum - 1) < 0.001;
    total.textContent = `${count(held.length, "asset")} held, adding up to ${number(sum, 4)}.`;
    // By name, so that they still hold if the model is redefined. `fromEntries` keeps even `__proto__`.
    return { weights: Object.fromEntries(held), levels: [level()], value: amount };
  }

  function changed() {
    const typed = { assets, weights: weights.map((input) => input.value), value: value.value, level: level() };
    sessionStorage.setItem(storedAs, JSON.stringify(typed));
    rescale.hidden = true;
    onChange();
  }

  function setWeights(weightOf) {
    weights.forEach((input, index) => (input.value = weightOf(assets[index], index) ?? ""));
    changed();
  }

  function scaleToOne() {
    const { numbers } = parseAll(assets, weights, value);
    const sum = sumOf(numbers);
    setWeights((_, index) => (numbers[index] ? written(numbers[index] / sum) : ""));
    total.focus(); // The button is about to go.
  }

  const choices = levels.map((radio, index) => el("label", {}, radio, share(LEVELS[index])));
  const inputs = form(
    changed,
    el(
      "fieldset",
      { className: "stack" },
      el("legend", {}, "Weights"),
      el("small", {}, "Shares of the portfolio, as 0.25 or 25%. A minus sign is a short position."),
      row(button("Equal", () => setWeights(() => equal)), button("Clear", () => setWeights(() => ""))),
      assetList(assets, weights, "weights"),
      el("div", {}, total, " ", rescale),
    ),
    el("fieldset", {}, el("legend", {}, "Confidence level"), el("div", { className: "segments" }, choices)),
    field("Portfolio value", value, valueHint(data)),
  );
  inputs.oninput = changed;
  return { node: card("Your portfolio", inputs, pasteBox(assets, setWeights)), read };
}

function valueHint({ unit, returns }) {
  if (unit) return "What a weight of 1 is worth, in any currency.";
  if (returns === "difference") return "Not needed: type the units that you hold as weights, and the risk is in money.";
  return "For amounts of money, drop the file again, and say if its returns are decimals or percent.";
}

// Marks every input that cannot be read, and throws for the first.
function parseAll(assets, weights, value) {
  const errors = [];
  const parse = (input, parser, ...more) => {
    try {
      input.removeAttribute("aria-invalid");
      return parser(input.value, ...more);
    } catch (error) {
      input.setAttribute("aria-invalid", "true");
      return errors.push(error);
    }
  };
  const numbers = weights.map((input, index) => parse(input, parseWeight, assets[index]));
  const amount = parse(value, parseValue);
  if (errors.length) throw errors[0];
  return { numbers, amount };
}

function pasteBox(assets, setWeights) {
  const [lines, outlet] = [el("textarea", { rows: 5, spellcheck: false }), el("div")];
  const use = () => {
    try {
      const pasted = parsePasted(lines.value, assets);
      setWeights((asset) => pasted.get(asset));
      fill(outlet);
    } catch (error) {
      fill(outlet, problemNotice(error));
    }
  };
  const hint = "One asset a line, as two columns of a spreadsheet. All others become 0.";
  return disclosure("Paste from a spreadsheet", field("Names and weights", lines, hint), outlet, row(button("Use these", use)));
}
