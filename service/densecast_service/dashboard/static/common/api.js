// Calls to the service's public routes. Paths are relative, so the page also works behind a proxy's prefix.

import { askForKey, currentKey } from "./key.js";

// A failure whose message is meant for the user.
export class Problem extends Error {
  constructor({ detail, type = "", status = 0 }) {
    super(detail);
    this.code = type.split(":").at(-1);
    this.status = status;
    this.mayPass = status === 0 || status === 429 || status >= 500;
  }
}

// `read` names the Response method that decodes the answer.
export async function call(method, path, { query = {}, json, body, signal, read = "json" } = {}) {
  const search = new URLSearchParams(query).toString();
  const key = currentKey();
  const headers = { ...(key && { Authorization: `Bearer ${key}` }), ...(json && { "Content-Type": "application/json" }) };
  try {
    const request = { method, headers, signal, body: json ? JSON.stringify(json) : body };
    const answer = await fetch(`v1/${path}${search && `?${search}`}`, request);
    if (answer.status === 401 && (key !== currentKey() || (await askForKey({ refused: key !== null })))) {
      return await call(method, path, { query, json, body, signal, read });
    }
    if (!answer.ok) throw await problemOf(answer);
    const result = answer.status === 204 ? null : await answer[read]();
    signal?.throwIfAborted();
    return result;
  } catch (error) {
    if (error instanceof Problem || signal?.aborted) throw error;
    throw new Problem({ detail: "The service did not answer. Check that it is running and that you are connected." });
  }
}

export const get = (path, options) => call("GET", path, options);

export async function listAll(kind, signal) {
  const items = [];
  for (let query = {}; ; ) {
    const page = await get(kind, { query, signal });
    items.push(...page.items);
    if (page.next_cursor === null) return items;
    query = { cursor: page.next_cursor };
  }
}

export async function pause(milliseconds, signal) {
  await new Promise((resolve) => setTimeout(resolve, milliseconds));
  signal.throwIfAborted();
}

// A proxy's error page is not a problem document.
async function problemOf(answer) {
  const { type, detail } = await answer.json().catch(() => ({}));
  const fallback = `The service, or a proxy before it, answered with error ${answer.status}. Try again shortly.`;
  return new Problem({ type, detail: detail ?? fallback, status: answer.status });
}
