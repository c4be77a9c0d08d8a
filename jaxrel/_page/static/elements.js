// Building blocks. Text always enters the page as a text node, and never as markup.
"use strict";

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

function html(tag, attributes = {}, ...children) {
  return build(document.createElement(tag), attributes, children);
}

function svg(tag, attributes = {}, ...children) {
  return build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function number(value) {
  return value.toLocaleString("en", { maximumSignificantDigits: 10 });
}

function button(id, text, onclick, attributes = {}) {
  return html("button", { id, type: "button", onclick, ...attributes }, text);
}

// A control that reports its value when the user is done with it. Arrow keys pass through every
// entry of a closed list, and typing through every prefix, so keys count only on Enter or leaving.
function committing(control, commit) {
  let typing = false;
  const finish = () => {
    if (!control.dataset.pending || redrawing) return;
    delete control.dataset.pending;
    commit(control.value);
  };
  control.addEventListener("pointerdown", () => (typing = false));
  control.addEventListener("keydown", (event) => {
    typing = !(["Enter", " ", "Tab", "F4"].includes(event.key) || event.altKey);
    if (event.key === "Enter" && control.dataset.pending) {
      event.preventDefault();
      finish();
    }
  });
  control.addEventListener("input", () => (control.dataset.pending = "yes"));
  control.addEventListener("change", () => typing || finish());
  control.addEventListener("blur", finish);
  return control;
}

function list(attributes, entries, value) {
  const known = entries.some(([key]) => key === value) ? entries : [...entries, [value, value]];
  const options = known.map(([key, text]) => html("option", { value: key, selected: key === value }, text));
  return html("select", attributes, options);
}

function field(title, control, ...more) {
  return html("div", { class: "field" }, html("label", { for: control.id }, title), control, more);
}

function table(headings, rows) {
  const head = html("tr", {}, headings.map((text) => html("th", { scope: "col" }, text)));
  return html("table", {}, html("thead", {}, head), html("tbody", {}, rows));
}

function facts(pairs, attributes = {}) {
  const entry = ([name, text, id]) => [html("dt", {}, name), html("dd", { id }, text)];
  return html("dl", attributes, pairs.map(entry));
}

let redrawing = false;
const drawnFrom = new Map();

// Redraws a part of the page if its data changed. The focus, what is being typed, open folds and
// scrolled lists stay as they were.
function draw(id, data, make) {
  const signature = JSON.stringify(data);
  if (drawnFrom.get(id) === signature) return;
  drawnFrom.set(id, signature);
  const part = document.getElementById(id);
  const active = part.contains(document.activeElement) ? document.activeElement : null;
  const folds = [...part.querySelectorAll("details")].map((fold) => [fold.id, fold.open]);
  const scrolled = part.querySelector(".scroll")?.scrollTop;
  redrawing = true;
  part.replaceChildren();
  build(part, {}, [make()]);
  for (const [name, open] of folds) document.getElementById(name)?.toggleAttribute("open", open);
  part.querySelector(".scroll")?.scrollTo(0, scrolled ?? 0);
  const successor = active && (document.getElementById(active.id) ?? part.querySelector("button, select, a") ?? part);
  if (successor?.id === active?.id && active?.dataset.pending) {
    successor.value = active.value;
    successor.dataset.pending = "yes";
  }
  successor?.focus({ preventScroll: true });
  redrawing = false;
}
