// The diagram: zooming it, and dragging its states.

import { edit, input } from "./editor.js";
import { find, notes } from "./elements.js";

const body = find("#diagram .body");
const USUAL_PITCH = 110; // points, for a diagram with only one row or column
let zoom = 1;

function centreOf(node) {
  const box = node.querySelector("ellipse, polygon, path").getBBox();
  return [box.x + box.width / 2, box.y + box.height / 2];
}

// The size of a column or of a row, from the two states that lie furthest apart.
function pitch(states, axis) {
  const sorted = states.toSorted((a, b) => a.place[axis] - b.place[axis]), [first, last] = [sorted[0], sorted.at(-1)];
  return (centreOf(last.node)[axis] - centreOf(first.node)[axis]) / (last.place[axis] - first.place[axis] || NaN) || USUAL_PITCH;
}

// `text` is the one that was drawn. The ranges are offsets in it, so they are of no use once it has changed.
function writePlaces(text, states) {
  if (text !== input.value) return;
  for (const { range: [start, end], place } of states.toSorted((a, b) => b.range[0] - a.range[0])) {
    const at = `at ${place.map((number) => Number(number.toFixed(2))).join(", ")}`;
    text = text.slice(0, start) + (start === end ? " " : "") + at + text.slice(end);
  }
  edit(text);
}

function drag(press, state, states, text) {
  if (press.button || text !== input.value) return;
  press.preventDefault();
  const { node } = state, pitches = [pitch(states, 0), pitch(states, 1)], scale = node.getScreenCTM().a;
  let place = state.place;
  node.setPointerCapture(press.pointerId);
  node.onpointermove = (move) => {
    const pixels = [move.clientX - press.clientX, move.clientY - press.clientY], parts = move.shiftKey ? 10 : 2;
    if (place === state.place && Math.hypot(...pixels) < 4) return; // a click is no drag
    const near = state.place.map((from, k) => Math.round((from + pixels[k] / scale / pitches[k]) * parts) / parts);
    const isTaken = (other) => other !== state && Math.hypot(other.place[0] - near[0], other.place[1] - near[1]) < 0.4;
    if (states.some(isTaken)) return;
    place = near;
    node.setAttribute("transform", `translate(${place.map((to, k) => (to - state.place[k]) * pitches[k])})`);
  };
  node.onlostpointercapture = () => {
    node.onpointermove = null;
    if (String(place) !== String(state.place)) writePlaces(text, [{ ...state, place }]);
  };
}

export function showDiagram({ svg, places, ranges, notes: messages }, text) {
  if (!svg) body.replaceChildren(...notes(messages));
  else if (svg !== body.firstChild?.source || body.querySelector(".node[transform]")) {
    const picture = new DOMParser().parseFromString(svg, "image/svg+xml").documentElement;
    body.replaceChildren(Object.assign(picture, { source: svg, ariaLabel: "The model's diagram" }));
    picture.style.setProperty("--natural", picture.getAttribute("width"));
  }
  const [placeOf, rangeOf] = [places, ranges].map((table) => new Map(Object.entries(table)));
  const states = [...body.querySelectorAll(".node")].flatMap((node) => {
    const name = node.querySelector("title").textContent;
    return placeOf.has(name) ? [{ node, place: placeOf.get(name), range: rangeOf.get(name) }] : [];
  });
  for (const state of states) {
    state.node.classList.toggle("movable", Boolean(state.range));
    state.node.onpointerdown = (press) => state.range && drag(press, state, states, text);
  }
  const loose = states.filter(({ range }) => range && range[0] === range[1]);
  Object.assign(find("#pin"), { hidden: !loose.length, onclick: () => writePlaces(text, loose) });
}

for (const [button, factor] of [["#smaller", 1 / 1.4], ["#larger", 1.4]]) {
  find(button).onclick = () => body.style.setProperty("--zoom", (zoom = Math.min(Math.max(zoom * factor, 1), 8)));
}
find("#wide").onclick = ({ target }) => (target.ariaPressed = find("#diagram").classList.toggle("wide"));
