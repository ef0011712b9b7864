// One control an asset. A long list scrolls, and can be searched and skipped.

import { assetName, button, el, field } from "../common/dom.js";
import { number } from "../common/format.js";

const SHORT = 12;

export function assetList(assets, controls, className) {
  const rows = assets.map((asset, index) => el("label", {}, assetName(asset), controls[index]));
  const list = el("div", { className: `assets ${className}` }, rows);
  if (assets.length <= SHORT) return list;

  const found = el("small", { role: "status", tabIndex: -1 }, `Listing all ${number(assets.length)}.`);
  const search = el("input", { type: "search", autocomplete: "off" });
  search.oninput = (event) => {
    event.stopPropagation(); // A search changes nothing in the form.
    const wanted = search.value.trim().toLowerCase();
    rows.forEach((row, index) => (row.hidden = !assets[index].toLowerCase().includes(wanted)));
    found.textContent = `Listing ${number(rows.filter((row) => !row.hidden).length)} of ${number(assets.length)}.`;
  };
  search.onkeydown = (event) => {
    if (event.key !== "Enter") return;
    event.preventDefault();
    controls[rows.findIndex((row) => !row.hidden)]?.focus();
  };
  list.classList.add("long");
  return [field("Find an asset", search), button("Skip the list", () => found.focus(), "skip"), list, found];
}
