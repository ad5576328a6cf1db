// A field and a slider for each parameter.

import { element, find } from "./elements.js";

export const fields = new Map(); // what differs from the text, as typed
const rows = new Map();
let shown = "";

// A slider's ends and step, and its conversions to a value and back. It is centred on the text's value.
function scaleOf({ scale, written }) {
  const centre = Number(written), same = (x) => x;
  if (scale === "whole") return [Math.min(centre, 1), Math.max(2 * centre, centre + 4), 1, same, same];
  if (scale === "chance" || written === "0") return [0, 1, 0.01, same, same];
  const middle = centre || 1;
  const value = (x) => (x ? Number((middle * 10 ** x).toPrecision(3)) : middle);
  return [-1, 1, 0.01, value, (v) => Math.log10(Math.max(v / middle, 0.1))];
}

function row(control, changed) {
  const { name, about, unit, written } = control;
  const [min, max, step, toValue, toPlace] = scaleOf(control);
  const field = element("input", { type: "text", ariaLabel: name, placeholder: "no value", spellcheck: false });
  const slider = element("input", { type: "range", min, max, step, ariaLabel: `${name} slider` });
  const set = (text) => {
    if (!text.trim() || (written && Number(text) === Number(written))) fields.delete(name);
    else fields.set(name, text);
    changed();
  };
  field.onchange = () => set(field.value);
  field.oninput = () => (field.isTyped = true);
  field.onblur = () => (field.isTyped = false);
  slider.oninput = () => set((field.value = String(toValue(slider.valueAsNumber))));
  const label = element("span", { title: about }, element("b", {}, name), " ", about);
  const made = element("div", {}, label, slider, field, element("small", {}, unit));
  const show = (value) => {
    made.hidden = value === undefined; // a smaller family has lost it
    made.classList.toggle("changed", fields.has(name));
    if (!field.isTyped) field.value = fields.get(name) ?? value ?? "";
    if (document.activeElement !== slider) slider.value = toPlace(Number(value));
  };
  return { made, show, written };
}

export function showParameters(controls, values, changed) {
  // A value that is edited in the text is the newer wish.
  const written = new Map(controls.map((control) => [control.name, control.written]));
  const outdated = [...fields.keys()].filter((name) => written.get(name) !== rows.get(name).written);
  for (const name of outdated) fields.delete(name);
  if (shown !== (shown = JSON.stringify(controls))) {
    rows.clear();
    for (const control of controls) rows.set(control.name, row(control, changed));
    find("#parameters .body").replaceChildren(...[...rows.values()].map((row) => row.made));
    find("#parameters").hidden = !controls.length;
  }
  for (const [name, row] of rows) row.show(values[name]);
  if (outdated.length) changed();
}
