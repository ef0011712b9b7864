// What the numbers stand on, and every warning about them.

import { bullets, disclosure, facts, link, notice, p, strong } from "../common/dom.js";
import { asOf, count, isOld, stepOf, unitOf } from "../common/format.js";
import { presetOf } from "../common/presets.js";
import { optionsNamedIn } from "../forms/reading.js";

const MOST_OF_A_KIND = 3;

const warning = (tone, heading, text, ...more) => notice(tone, p(strong(heading), " ", text), more);

// An `answer`, once there is one, is newer than the model's own record.
export function provenance(model, presets, answer) {
  const { as_of: last, warnings } = answer ?? model;
  // The page gives the revalued losses, and no linear amounts.
  const shown = warnings.filter(({ code }) => code !== "linear-amounts");
  const { fit } = model;
  const infos = warnings.filter(({ severity }) => severity === "info").map(({ message }) => message);
  const step = stepOf(fit);
  return [
    facts([
      ["As of", asOf(last)],
      ["Fit", `Version ${fit.version}, on ${count(fit.observations, "row")}`],
      ["Preset", presetName(model, presets)],
      ["Unit", answer ? unitOf(answer.unit).name : "…"],
      ["Dataset", link("datasets", model.dataset)],
    ]),
    !fit.converged && warning("bad", "Do not rely on these numbers.", "The fit did not converge."),
    byKind(shown.filter(({ severity }) => severity === "warning")),
    infos.length > 0 && disclosure(`${count(infos.length, "remark")} on the model`, bullets(infos)),
    isOld(last, step) && warning("info", "Not for today.", `The model's rows end on ${last}, so this forecast is for the ${step.name} after that.`),
  ];
}

function presetName({ spec, fit }, presets) {
  const name = presetOf(fit.spec, presets);
  if (!name) return "None: its own spec";
  return presetOf(spec, presets) === "auto" ? `${name}, chosen by auto` : name;
}

// A wide table may have hundreds of one kind, which would bury the other kinds and the figures.
function byKind(warnings) {
  return [...new Set(warnings.map(({ code }) => code))].map((kind) => {
    const messages = warnings.filter(({ code }) => code === kind).map(({ message }) => message);
    if (messages.length <= MOST_OF_A_KIND) return messages.map((message) => warning("warn", "Warning.", message));
    const [first, ...rest] = messages;
    return warning("warn", "Warning.", first, disclosure(`${count(rest.length, "more warning")} of this kind`, bullets(rest)));
  });
}

// Folded away if all are the reader's guesses, which the dataset's page has shown with their options.
export function dataNotes({ data, fit, warnings }) {
  const isNew = (note) => !warnings.some(({ message }) => message.includes(note));
  const notes = [...new Set([...data.notes, ...fit.notes])].filter(isNew);
  if (!notes.length) return null;
  const box = disclosure(`${count(notes.length, "note")} on the data`, bullets(notes));
  box.open = fit.notes.length > 0 || notes.some((note) => !optionsNamedIn(note).length);
  return box.open ? notice("warn", box) : box;
}
