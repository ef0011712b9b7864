// Names for new datasets and models.

import { listAll } from "./api.js";

const LONGEST = 90; // leaves room for a number, within the service's 100

export const NAME_PATTERN = String.raw`(?!\.+$)[A-Za-z0-9._\-]{1,100}`;

export const takenNames = async (kind, signal) => new Set((await listAll(kind, signal)).map((item) => item.name));

export function nameOfFile(file) {
  const stem = file.name.replace(/(\.[a-z]\w{1,6})+$/i, "").normalize("NFKD").replace(/\p{M}/gu, "");
  return stem.replace(/[^\w.]+/g, "-").replace(/^[-.]+|[-.]+$/g, "").slice(0, LONGEST) || "data";
}

export function freeName(wanted, taken) {
  let name = wanted;
  for (let copy = 2; taken.has(name); copy++) name = `${wanted.slice(0, LONGEST)}-${copy}`;
  return name;
}
