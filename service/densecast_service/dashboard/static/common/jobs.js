// A job's progress, until it ends.

import { call, get, pause } from "./api.js";
import { button, card, el, fill, row } from "./dom.js";
import { action } from "./problems.js";

const POLL_MILLISECONDS = 500;

export const isUnderWay = (job) => job.status === "queued" || job.status === "running";

export async function watchJob(id, title, outlet, signal) {
  const bar = el("progress", { "aria-label": title });
  const state = el("p", { className: "quiet", role: "status" });
  const failure = el("div");
  const cancel = action(failure, signal, () => call("DELETE", `jobs/${id}`, { signal }));
  fill(outlet, card(title, bar, state, row(button("Cancel", cancel)), failure));
  try {
    for (;;) {
      const job = await get(`jobs/${id}`, { signal });
      if (!isUnderWay(job)) return;
      const words = job.status === "queued" ? "Waiting for a worker." : "Running. It goes on if you leave this page.";
      if (state.textContent !== words) state.textContent = words;
      if (job.progress > 0) bar.value = job.progress;
      await pause(POLL_MILLISECONDS, signal);
    }
  } finally {
    fill(outlet);
  }
}
