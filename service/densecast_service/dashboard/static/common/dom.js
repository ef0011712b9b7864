// Builds elements. A string always becomes text, never markup.

let lastId = 0;

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

export function el(tag, properties = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(properties)) {
    if (name.includes("-") || name === "role") node.setAttribute(name, value);
    else node[name] = value;
  }
  node.append(...present(children));
  return node;
}

export function fill(node, ...children) {
  // A plot listens to the window, and so would outlive its element.
  for (const plot of node.querySelectorAll(".js-plotly-plot")) window.Plotly.purge(plot);
  node.replaceChildren(...present(children));
}

export const newId = () => `id-${++lastId}`;
export const p = (...children) => el("p", {}, children);
export const quiet = (...children) => el("p", { className: "quiet" }, children);
export const strong = (text) => el("strong", {}, text);
export const row = (...children) => el("div", { className: "row" }, children);
export const tag = (tone, text) => el("span", { className: `tag ${tone}` }, text);
export const notice = (tone, ...children) => el("div", { className: `notice ${tone}` }, children);
export const bullets = (items) => items.length > 0 && el("ul", {}, items.map((item) => el("li", {}, item)));
export const button = (text, onclick, className = "") => el("button", { type: "button", onclick, className }, text);
export const submit = (text) => el("button", { className: "primary" }, text);
export const link = (kind, name, text = name) => el("a", { href: `#/${kind}/${name}` }, text);

// Isolated, so that a name in a right-to-left script cannot reorder the numbers beside it.
export const assetName = (name) => el("bdi", {}, name);

export function card(title, ...children) {
  const heading = el("h2", { id: newId() }, title);
  return el("section", { className: "card stack", "aria-labelledby": heading.id }, heading, children);
}

export function disclosure(summary, ...children) {
  return el("details", {}, el("summary", {}, summary), el("div", { className: "stack" }, children));
}

export function form(onSubmit, ...children) {
  const onsubmit = (event) => {
    event.preventDefault();
    onSubmit();
  };
  return el("form", { className: "stack", onsubmit }, children);
}

export function field(label, control, hint) {
  control.id = newId();
  const help = hint && el("small", { id: newId() }, hint);
  if (help) control.setAttribute("aria-describedby", help.id);
  return el("div", { className: "field" }, el("label", { htmlFor: control.id }, label), control, help);
}

export function select(choices, chosen) {
  return el("select", {}, choices.map(([value, text]) => el("option", { value, selected: value === chosen }, text)));
}

export function facts(entries) {
  const item = ([term, value]) => el("div", {}, el("dt", {}, term), el("dd", {}, value));
  return el("dl", { className: "facts" }, entries.map(item));
}

// The first column names each row, and the others hold numbers.
export function table(headings, rows) {
  const line = ([name, ...cells]) =>
    el("tr", {}, el("th", { scope: "row" }, name), cells.map((cell) => el("td", {}, cell)));
  const head = el("tr", {}, headings.map((heading) => el("th", { scope: "col" }, heading)));
  return el("div", { className: "scroll" }, el("table", {}, el("thead", {}, head), el("tbody", {}, rows.map(line))));
}
