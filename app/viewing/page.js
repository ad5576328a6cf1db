// Sends each change to relc, and shows what comes back. session.py is the other end.

import { showDiagram } from "./diagram.js";
import { edit, input, load, paint, setColours, showProblems } from "./editor.js";
import { element, find, notes, worded } from "./elements.js";
import { fields, showParameters } from "./parameters.js";

const TYPING_PAUSE = 80; // ms without a key, before the text is saved and solved
const socket = new WebSocket(new URL("socket", location).href.replace("http", "ws"));
const toast = find("#download");
let serial = 0; // it counts changes
const awaited = {}; // for each pane, the last change that bears on it. What answers an earlier one is old.
let sent = "", saved = ""; // the text, as last sent and as last known to be in the file
let version = 0; // of the file, as last shown
let pause, fileName, remark, isReshapable = true, warnings = [], downloads = 0;

const panes = {
  diagram: (shown) => showDiagram(shown, sent),
  results({ tables, method, notes: messages }) {
    const about = [tables && `Method: ${method}.`, remark && `With ${remark}.`].filter(Boolean).join(" ");
    const body = find("#results .body");
    body.innerHTML = tables; // relc has escaped every cell
    body.prepend(...notes(messages));
    body.append(element("small", {}, about));
  },
  figures(figures) {
    const drawn = figures.map(({ svg, caption, notes: messages }) => {
      const picture = svg && element("img", { src: `data:image/svg+xml;base64,${svg}`, alt: caption || "A figure" });
      return element("figure", {}, picture, element("figcaption", {}, caption), ...notes(messages));
    });
    find("#figures .body").replaceChildren(...drawn);
  },
};

function change() {
  const redraws = isReshapable || input.value !== sent || find("#diagram.old:not(.busy)");
  const stale = Object.keys(panes).filter((name) => name !== "diagram" || redraws);
  pause = clearTimeout(pause);
  sent = input.value;
  socket.send(JSON.stringify({ serial: ++serial, version, text: sent, fields: Object.fromEntries(fields), panes: stale }));
  for (const name of stale) {
    awaited[name] = serial;
    find(`#${name}`).classList.add("old", "busy");
    showProgress(find(`#${name}`), {});
  }
  find("#reset").disabled = !fields.size;
  if (downloads) tell("Your change cancelled the download.");
  downloads = 0;
}

function showProgress(pane, { label = "", share }) {
  const bar = pane.querySelector("progress");
  if (share) bar.value = share;
  else bar.removeAttribute("value");
  pane.querySelector("h2 small")?.replaceChildren(label);
}

function showAnswer(message) {
  const pane = find(`#${message.pane}`), isLatest = message.serial === awaited[message.pane];
  // While a slider moves, numbers that are a step behind are better than none.
  if (message.shown && (isLatest || message.pane === "results")) panes[message.pane](message.shown);
  if (!isLatest) return;
  if (message.shown) pane.classList.remove("old");
  if (message.progress || message.done) showProgress(pane, message.progress ?? {});
  if (message.done) pane.classList.remove("busy");
  if (message.pane !== "results") return; // the other panes meet the same errors
  if (message.controls) {
    find("#title").textContent = message.title;
    find("#figures").hidden = !message.hasFigures;
    isReshapable = message.isReshapable;
    showProblems((warnings = message.warnings));
    showParameters(message.controls, message.values, change);
  }
  if (message.errors) showProblems([...message.errors, ...warnings]);
  if (message.done) warnings = [];
}

function tell(message, isBusy = false) {
  toast.querySelector("span").replaceChildren(...worded(message));
  toast.classList.toggle("busy", isBusy);
  toast.hidden = !message;
}

function offer(name, content) {
  const href = URL.createObjectURL(new Blob([content]));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

function showDownload({ serial: answered, progress, errors, name, data, notes: messages, done }) {
  if (answered !== serial) return;
  if (progress) showProgress(toast, progress);
  if (errors) tell(`Nothing was saved: ${errors[0].message}`);
  if (name) {
    offer(name, Uint8Array.from(atob(data), (character) => character.charCodeAt(0)));
    tell(messages.length ? [`${name} has warnings:`, ...messages].join("\n") : "");
  }
  if (done) downloads--;
}

function showFile(file) {
  const take = () => {
    [saved, version] = [file.file, file.version];
    load(saved);
    showSaved("saved");
    find("#conflict").hidden = true;
    find("#gallery").hidden = Boolean(saved.trim());
    input.readOnly = false;
    change();
  };
  if (input.value === saved || input.value === file.file) return take();
  showSaved("not saved");
  find("#conflict").hidden = false;
  find("#reload").onclick = take;
}

function showSaved(words) {
  Object.assign(find("#saved"), { textContent: words, className: words.startsWith("not") ? "error" : "" });
}

function showGallery(models) {
  const start = (text) => {
    find("#gallery").hidden = true;
    edit(text);
    input.setSelectionRange(0, 0);
    input.focus();
  };
  const cards = models.map(({ name, title, text }) =>
    element("button", { onclick: () => start(text) }, element("b", {}, name), title || "The smallest model to start from"));
  find("#gallery div").replaceChildren(...cards);
  find("#blank").onclick = () => start("");
}

socket.onmessage = ({ data }) => {
  const message = JSON.parse(data);
  if (message.pane === "download") showDownload(message);
  else if (message.pane) showAnswer(message);
  else if (message.version) showFile(message);
  else if (message.unsaved) showSaved(`not saved: ${message.unsaved}`);
  else if ("saved" in message) {
    saved = message.saved;
    if (saved === input.value) showSaved("saved");
  } else {
    ({ name: fileName, remark } = message);
    document.title = `${fileName} – relc`;
    find("#name").textContent = fileName;
    setColours(message.colours);
    showGallery(message.gallery);
  }
};

socket.onclose = () => {
  find("#stopped").hidden = false;
  input.readOnly = true;
  for (const busy of document.querySelectorAll(".busy")) busy.classList.remove("busy");
};

input.oninput = () => {
  paint();
  if (find("#conflict").hidden) showSaved("saving");
  clearTimeout(pause);
  pause = setTimeout(change, TYPING_PAUSE);
};

for (const button of document.querySelectorAll("[data-download] button")) {
  button.onclick = () => {
    const what = button.parentNode.dataset.download;
    if (pause) change();
    socket.send(JSON.stringify({ download: what, format: button.value }));
    downloads++;
    showProgress(toast, {});
    tell(`Writing the ${what} as ${button.textContent}…`, true);
  };
}

find("#reset").onclick = () => {
  fields.clear();
  change();
};
find("#keep").onclick = () => offer(fileName, input.value);
toast.querySelector("button").onclick = () => tell("");
onbeforeunload = (event) => void (input.value !== saved && event.preventDefault());
onkeydown = (event) => {
  if (event.key !== "s" || !(event.ctrlKey || event.metaKey)) return;
  event.preventDefault(); // by habit, to save the model and not the page
  change();
};
