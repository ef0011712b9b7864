// Numbers, units and times, as the page words them.

const DAY = 86_400_000;
const AGES = [
  ["year", 365.25 * DAY],
  ["month", 30.44 * DAY],
  ["day", DAY],
  ["hour", DAY / 24],
  ["minute", 60_000],
];
// The mean gap between rows, in days, that each name stands for.
const STEPS = [
  ["day", 0.99, 1.15],
  ["trading day", 1.15, 1.8],
  ["week", 6.9, 7.5],
  ["month", 29, 32],
  ["quarter", 89, 94],
];

const written = (value, options) => (value + 0).toLocaleString("en-US", options).replace("-", "−");

export const number = (value, digits = 6) => written(value, { maximumSignificantDigits: digits });
export const fixed = (value, places) =>
  written(value, { minimumFractionDigits: places, maximumFractionDigits: places, signDisplay: "negative" });
export const share = (value) => `${number(100 * value, 4)}%`;
export const count = (value, noun) => `${number(value, 15)} ${noun}${value === 1 ? "" : "s"}`;
export const money = (value) => (Math.abs(value) < 1000 ? figure(value, 4) : fixed(value, 0));
export const rowLabel = (label) => (typeof label === "number" ? `row ${number(label, 15)}` : label);

function figure(value, digits) {
  if (Math.abs(value) >= 10 ** digits) return fixed(value, 0);
  return written(value, { minimumSignificantDigits: digits, maximumSignificantDigits: digits });
}

// Returns are shown in percent where their unit is known, and are never rescaled where it is not.
export function unitOf(unit) {
  const [scale, suffix] = [unit === "decimal" ? 100 : 1, unit ? "%" : ""];
  const name = unit ? "Percent of value" : "The file's own";
  return { known: Boolean(unit), scale, suffix, name, show: (value) => figure(value * scale, 3) + suffix };
}

export function ago(time) {
  const age = Date.now() - Date.parse(time);
  const [name, length] = AGES.find(([, size]) => Math.abs(age) >= size) ?? [];
  if (!name) return "just now";
  return new Intl.RelativeTimeFormat("en").format(-Math.trunc(age / length), name);
}

// A row's label, with its age if it is a date.
export function asOf(label) {
  if (typeof label === "number") return rowLabel(label);
  const isToday = Math.abs(Date.now() - Date.parse(label)) < DAY;
  return isToday ? label : `${label} (${ago(label)})`;
}

// What one row of a fit spans: a "day", a "week", or a "step" where that is not plain.
export function stepOf(fit) {
  if (!/^\d{4}-\d\d-\d\d$/.test(fit.first_date)) return { name: "step", days: 0 };
  const days = (Date.parse(fit.last_date) - Date.parse(fit.first_date)) / DAY / (fit.observations - 1);
  const [name] = STEPS.find(([, least, most]) => days >= least && days <= most) ?? ["step"];
  return { name, days };
}

// A long weekend does not make daily rows old.
export const isOld = (label, step) => typeof label === "string" && Date.now() - Date.parse(label) > (step.days + 4) * DAY;
