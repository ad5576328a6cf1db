// The text. A transparent textarea takes the typing, and lies over a coloured copy that wraps alike.

import { element, find, worded } from "./elements.js";

export const input = find("#text");
const lines = find("#lines");
let rules = [];

// The patterns are Python's, whose \w takes the letters of every script.
export function setColours(patterns) {
  rules = patterns.map(([pattern, ...scopes]) => {
    const source = pattern.replaceAll("[^\\W\\d]", "[\\p{L}_]").replaceAll("[\\w", "[\\p{L}\\p{N}_");
    return [new RegExp(source.replaceAll("\\w", "[\\p{L}\\p{M}\\p{N}_]"), "uy"), scopes];
  });
}

function* tokens(line) {
  for (let start = 0; start < line.length; ) {
    let found = [String.fromCodePoint(line.codePointAt(start))], scopes = [""];
    for (const [pattern, own] of rules) {
      pattern.lastIndex = start;
      const match = pattern.exec(line);
      if (match?.[0]) {
        [found, scopes] = [match, own];
        break;
      }
    }
    yield* scopes.map((scope, k) => [found[scopes.length > 1 ? k + 1 : 0], scope]);
    start += found[0].length;
  }
}

function coloured(line) {
  const spans = [...tokens(line)].map(([text, scope]) => element("span", { className: scope.split(".")[0] }, text));
  return element("div", { line }, ...spans);
}

// How many items two sequences share at their start, and how many more at their end.
function shared(old, next) {
  const most = Math.min(old.length, next.length);
  let head = 0, tail = 0;
  while (head < most && old[head] === next[head]) head++;
  while (head + tail < most && old.at(-1 - tail) === next.at(-1 - tail)) tail++;
  return [head, tail];
}

export function paint() {
  const rows = [...lines.children], typed = input.value.split("\n");
  const [head, tail] = shared(rows.map((row) => row.line), typed);
  for (const row of rows.slice(head, rows.length - tail)) row.remove();
  for (const line of typed.slice(head, typed.length - tail)) lines.insertBefore(coloured(line), rows[rows.length - tail] ?? null);
}

// For the file's text. Undo does not reach back over it, since that would undo a change made elsewhere.
export function load(text) {
  const caret = input.selectionStart;
  input.value = text;
  input.setSelectionRange(caret, caret);
  paint();
}

// As if typed, so that it can be undone. Only `execCommand` keeps a textarea's history.
export function edit(text) {
  const [head, tail] = shared(input.value, text);
  if (text === input.value) return;
  input.focus({ preventScroll: true });
  input.setSelectionRange(head, input.value.length - tail);
  document.execCommand("insertText", false, text.slice(head, text.length - tail));
  lines.children[text.slice(0, head).split("\n").length - 1].scrollIntoView({ block: "nearest" });
}

function goTo([line, column]) {
  const offset = input.value.split("\n", line - 1).reduce((sum, text) => sum + text.length + 1, column - 1);
  input.focus({ preventScroll: true });
  input.setSelectionRange(offset, offset);
  lines.children[line - 1]?.scrollIntoView({ block: "center" });
}

function mark({ message, severity, start, end }) {
  const row = lines.children[start[0] - 1];
  if (!row || row.className) return;
  row.className = severity;
  row.dataset.message = message.split("\n")[0].replaceAll("`", "");
  let column = 1;
  for (const span of row.children) {
    const next = column + [...span.textContent.normalize()].length;
    span.classList.toggle("culprit", next > start[1] && (end[0] > start[0] || column < end[1]));
    column = next;
  }
}

export function showProblems(problems) {
  for (const row of lines.querySelectorAll("[data-message]")) row.replaceWith(coloured(row.line));
  problems.filter((problem) => problem.start).forEach(mark);
  const entries = problems.map(({ message, severity, start }) =>
    element("button", { className: severity, onclick: () => start && goTo(start) },
      element("b", {}, start ? `line ${start[0]}` : severity), element("span", {}, ...worded(message))));
  find("#problems").replaceChildren(...entries);
}
