// Defines a model on a dataset.

import { call, Problem } from "../common/api.js";
import { button, disclosure, el, field, form, row, select, submit } from "../common/dom.js";
import { freeName, NAME_PATTERN, takenNames } from "../common/names.js";
import { purposeOf } from "../common/presets.js";
import { action } from "../common/problems.js";
import { assetList } from "./asset-list.js";

export function fitForm(dataset, presets, models, signal) {
  const purpose = el("span", {}, purposeOf("auto"));
  const preset = select(presets.map(({ name }) => [name, name === "auto" ? "auto (recommended)" : name]));
  preset.onchange = () => (purpose.textContent = purposeOf(preset.value));
  const suggested = freeName(dataset.name, new Set(models.map((model) => model.name)));
  const name = el("input", { value: suggested, required: true, pattern: NAME_PATTERN, autocomplete: "off" });
  const window = el("input", { type: "number", min: 100, placeholder: "All" });
  const boxes = dataset.assets.map(() => el("input", { type: "checkbox", checked: true }));
  const summary = el("span");
  const outlet = el("div");

  const chosen = () => dataset.assets.filter((_, index) => boxes[index].checked);
  const recount = () => (summary.textContent = `Assets: ${chosen().length} of ${boxes.length} chosen`);
  const setAll = (checked) => () => {
    for (const box of boxes) box.checked = checked;
    recount();
  };
  const picker = disclosure(
    summary,
    row(button("Choose all", setAll(true)), button("Choose none", setAll(false))),
    assetList(dataset.assets, boxes, "choices"),
  );
  picker.oninput = recount;
  recount();

  const fit = action(outlet, signal, async () => {
    const [model, assets] = [name.value, chosen()];
    if (!assets.length) throw new Problem({ status: 422, detail: "Choose at least one asset." });
    if ((await takenNames("models", signal)).has(model)) {
      throw new Problem({ status: 409, detail: `There is already a model named ${model}. Give this one another name.` });
    }
    const json = {
      dataset: dataset.name,
      spec: preset.value,
      assets: assets.length < boxes.length ? assets : null,
      window: window.value ? window.valueAsNumber : null,
    };
    await call("PUT", `models/${model}`, { json, signal }).catch((error) => {
      picker.open ||= error.status === 422; // The remedy is often to leave an asset out.
      throw error;
    });
    location.hash = `#/models/${model}`;
  });

  return form(
    fit,
    field("Preset", preset, purpose),
    el(
      "div",
      { className: "fields" },
      field("Name of the model", name, "Letters, digits, dots, _ and -"),
      field("Rows to fit on", window, "Empty for all, or so many of the latest"),
    ),
    picker,
    outlet,
    row(submit("Fit the model")),
  );
}
