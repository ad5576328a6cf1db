// Building the page. Strings given to `element` become text, never markup.

export const find = (selector) => document.querySelector(selector);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// A message, in which what stands between backticks is code.
export const worded = (message) => message.split("`").map((part, k) => (k % 2 ? element("code", {}, part) : part));

export const notes = (messages) => messages.map((message) => element("p", { className: "note" }, ...worded(message)));
