// The API key: asked for when the service wants one, and kept for this tab only.

const STORED = "densecast.key";
const dialog = document.getElementById("key-dialog");
const input = document.getElementById("key");
const forget = document.getElementById("forget-key");

let asking = null;

export const currentKey = () => sessionStorage.getItem(STORED);

// Resolves to whether a key was given. Requests that are refused together share one prompt.
export function askForKey({ refused = false } = {}) {
  asking ??= new Promise((resolve) => {
    if (refused) sessionStorage.removeItem(STORED);
    document.getElementById("key-refused").hidden = !refused;
    dialog.returnValue = "";
    dialog.onclose = () => {
      const given = dialog.returnValue === "use";
      if (given) sessionStorage.setItem(STORED, input.value.trim());
      input.value = "";
      forget.hidden = !currentKey();
      asking = null;
      resolve(given);
    };
    dialog.showModal();
  });
  return asking;
}

forget.hidden = !currentKey();
forget.onclick = () => {
  sessionStorage.clear();
  location.reload();
};
