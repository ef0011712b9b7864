// A card that holds either its numbers, or the reason that it has none.

import { button, card, el, fill, quiet, row } from "../common/dom.js";
import { problemNotice } from "../common/problems.js";

// `render(view, signal)` gives the card's content.
export function panel(title, render, { announced = false } = {}) {
  const content = el("div", { className: "stack", ...(announced && { "aria-live": "polite" }) });
  const put = (...children) => {
    fill(content, children);
    content.style.minHeight = "";
    content.removeAttribute("aria-busy");
  };
  return {
    node: card(title, content),
    put,
    clear() {
      // Its height is held, so that the page does not jump at each key.
      content.style.minHeight = `${content.offsetHeight}px`;
      content.setAttribute("aria-busy", "true");
      fill(content, quiet("Working…"));
    },
    show: (view, signal) => attempt(() => render(view, signal), put, signal),
  };
}

// For what takes seconds on a large model: the service goes on with a read even if the page gives it up.
export function onRequest(label, render, signal) {
  const box = el("div", { className: "stack", tabIndex: -1 });
  const load = () => {
    box.focus();
    fill(box, quiet("Working. With this many assets it takes a few seconds."));
    attempt(render, (content) => fill(box, content), signal);
  };
  box.append(row(button(label, load)));
  return box;
}

async function attempt(render, put, signal) {
  try {
    const content = await render();
    if (!signal.aborted) put(content);
  } catch (error) {
    if (!signal.aborted) put(problemNotice(error, () => attempt(render, put, signal)));
  }
}
