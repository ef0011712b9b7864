// The service's presets, and what each is for.

import { listAll } from "./api.js";

const PURPOSES = new Map([
  ["auto", "Best for VaR and ES. It is default for a small, whole table, and factor for a wide or ragged one."],
  ["default", "For up to 30 assets. It allows for fat tails, and is corrected by your portfolio's own record."],
  ["factor", "For many assets, and for those that list, halt or delist. Fat tails, and corrected as default is."],
  ["ccc", "Constant correlations and normal tails. For short histories."],
  ["dcc", "The textbook model: moving correlations and normal tails. It tends to understate large losses."],
  ["cdcc", "DCC, with Aielli's correction. Normal tails."],
  ["adcc", "DCC in which joint falls move correlations more than joint rises. Normal tails."],
  ["deco", "One correlation for all assets, and normal tails. For many similar assets, but not for spreads."],
  ["snp-dcc", "DCC with a shape of its own for each asset's tails. For a few assets."],
  ["mme-deco", "One correlation for all assets, with tails from a moment expansion."],
  ["mgc-deco", "One correlation for all assets, with tails from a Gram-Charlier expansion."],
  ["t-dcc", "Student tails, and correlations that outliers move less. For weekly rows."],
  ["mbl-garch", "For two or three assets whose covariance answers to falls more than to rises."],
  ["scalar-bekk", "One equation for the whole covariance matrix. Normal tails."],
  ["diagonal-bekk", "BEKK, with a speed for each asset. Normal tails."],
  ["riskmetrics", "A plain weighted average of recent moves, with normal tails. A baseline."],
]);

const FIRST = ["auto", "default", "factor"];

const canonical = (spec) => JSON.stringify(Object.entries(spec).sort());

export async function loadPresets(signal) {
  const presets = await listAll("presets", signal);
  const place = ({ name }) => (FIRST.includes(name) ? FIRST.indexOf(name) : FIRST.length);
  return presets.sort((a, b) => place(a) - place(b));
}

export const purposeOf = (name) => PURPOSES.get(name) ?? "";

// The estimator is left aside, since the service chooses it by the number of assets.
export function presetOf(spec, presets) {
  const wanted = canonical({ ...spec, estimator: null });
  return presets.find((preset) => canonical({ ...preset.spec, estimator: null }) === wanted)?.name;
}

export const describeSpec = (spec) =>
  Object.entries(spec)
    .map(([part, value]) => `${part}: ${typeof value === "string" ? value : JSON.stringify(value)}`)
    .join(", ");
