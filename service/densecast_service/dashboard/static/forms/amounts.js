// Reads the numbers that a user types. What could mean two things is refused.

import { Problem } from "../common/api.js";

const DECIMAL = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,2})?$/i;
const GROUPED = /^[1-9]\d{0,2}(,\d{3})+(\.\d+)?$/;

const refusal = (detail) => new Problem({ status: 422, detail });

export function parseWeight(typed, asset) {
  const [, digits, percent] = typed.trim().replace("−", "-").match(/^(.*?)\s*(%?)$/s);
  if (!digits && !percent) return 0;
  if (!DECIMAL.test(digits)) {
    throw refusal(`The weight of ${asset} is “${typed}”, which is not a number. Write it as 0.25, -0.25 or 25%.`);
  }
  return Number(digits) / (percent ? 100 : 1);
}

export function parseValue(typed) {
  const text = typed.replace(/\s/g, "");
  if (!text) return null;
  const digits = GROUPED.test(text) ? text.replaceAll(",", "") : text;
  if (!DECIMAL.test(digits) || Number(digits) <= 0 || /^[1-9]\d{0,2}\.\d{3}$/.test(digits)) {
    throw refusal(`The value “${typed}” is not a plain amount above zero. Write it as 250000, or leave it empty.`);
  }
  return Number(digits);
}

// Lines of a name and a weight, as two columns of a spreadsheet give them. Returns the weights' text by name.
export function parsePasted(text, assets) {
  const [known, weights] = [new Set(assets), new Map()];
  for (const line of text.split("\n").map((each) => each.trim()).filter(Boolean)) {
    const [, asset, weight] = line.match(/^(.+)\t(.+)$/) ?? line.match(/^(.+?)\s*[ ,;=]\s*([^\s,;=]+)$/) ?? [];
    if (!known.has(asset)) {
      throw refusal(`The line “${line}” is not an asset of this model followed by a weight such as 0.25. Nothing was changed.`);
    }
    if (weights.has(asset)) throw refusal(`${asset} appears twice. Keep one line.`);
    parseWeight(weight, asset);
    weights.set(asset, weight);
  }
  if (!weights.size) throw refusal("Paste one line an asset, with its name and its weight.");
  return weights;
}
