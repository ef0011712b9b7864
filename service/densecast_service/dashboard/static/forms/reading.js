// The reader's options, for a file that it refused or read the wrong way.

import { disclosure, el, field, form, row, select, submit } from "../common/dom.js";

// Each has a label, and either its choices or a hint.
export const OPTIONS = {
  kind: ["The values are", { prices: "Prices", returns: "Returns" }],
  unit: ["Returns are written as", { decimal: "Decimals: 0.01 is 1%", percent: "Percent: 1 is 1%" }],
  returns: ["Prices become", { log: "Log returns", simple: "Simple returns", difference: "Differences" }],
  date_order: ["Order of a date", { dmy: "Day, month, year", mdy: "Month, day, year", ymd: "Year, month, day" }],
  decimal: ["Decimal mark", { point: "Point: 1,234.5", comma: "Comma: 1.234,5" }],
  weekends: ["Weekend rows", { keep: "Keep them", drop: "Leave them out" }],
  field: ["Field with the prices", "As in Close"],
  columns: ["Columns to read", "As in USD,JPY"],
  date_column: ["Column of dates", "Its heading"],
  asset_column: ["Column of asset names", "Its heading, in a long table"],
  sheet: ["Sheet", "Its name in the workbook"],
  first_line: ["First line", "Where the header starts, from 1"],
  last_line: ["Last line", "Where the values end"],
  encoding: ["Encoding", "As in cp1250"],
};

// The reader names a remedy as in `date_order=dmy`.
export const optionsNamedIn = (text) => Object.keys(OPTIONS).filter((name) => new RegExp(`\\b${name}=`).test(text));

// The options in `first`, and those already given, stand in the open.
export function readingForm({ given, first, onSubmit }) {
  const [controls, open, folded] = [new Map(), [], []];
  // `returns` has two controls: the kind, and the assets that have their own.
  const [, kind, exceptions] = /^(?:(log|simple|difference)(?:,|$))?(.*)$/.exec(given.returns ?? "");
  const own = el("input", { value: exceptions, autocomplete: "off" });
  for (const [name, [label, help]] of Object.entries(OPTIONS)) {
    const isText = typeof help === "string";
    const control = isText
      ? el("input", { value: given[name] ?? "", autocomplete: "off" })
      : select([["", "Tell from the file"], ...Object.entries(help)], name === "returns" ? kind : given[name]);
    controls.set(name, control);
    const fields = first.includes(name) || name in given ? open : folded;
    fields.push(field(label, control, [el("code", {}, `${name}=`), isText && ` ${help}`]));
    if (name === "returns") fields.push(field("Assets with their own kind", own, "As in WTI:difference,VIX:level"));
  }
  const grid = (fields) => fields.length > 0 && el("div", { className: "fields" }, fields);
  const typed = (name) => [controls.get(name), name === "returns" && own].map((each) => each.value?.trim()).filter(Boolean).join(",");
  const chosen = () => [...controls.keys()].map((name) => [name, typed(name)]).filter(([, value]) => value);
  return form(
    () => onSubmit(Object.fromEntries(chosen())),
    grid(open),
    disclosure(open.length ? "Other reading options" : "Reading options", grid(folded)),
    row(submit("Read it again")),
  );
}
