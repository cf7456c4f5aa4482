// Building and updating elements. Strings only ever become text nodes, never markup.

/** @typedef {Node | string | false | null | undefined} Child */
/** @typedef {Record<string, string | number | boolean>} Attributes */

/** @param {Element} element @param {Attributes} attributes @param {Child[]} children */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  for (const child of children) if (child) element.append(child);
  return element;
}

/** @param {string} tag @param {Attributes} attributes @param {Child[]} children */
function html(tag, attributes, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

/** @param {string} tag @param {Attributes} attributes @param {Child[]} children */
function svg(tag, attributes, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** @param {string} id */
function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/** @param {Element} old @param {Element} wanted */
function patchAttributes(old, wanted) {
  for (const name of old.getAttributeNames()) if (!wanted.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of wanted.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
}

/** @param {Node} parent @param {Node[]} wanted */
function patchChildren(parent, wanted) {
  wanted.forEach((node, index) => {
    const old = parent.childNodes[index];
    if (!old) {
      parent.appendChild(node);
    } else if (old.nodeName !== node.nodeName) {
      old.replaceWith(node);
    } else if (old instanceof Element && node instanceof Element) {
      patchAttributes(old, node);
      patchChildren(old, [...node.childNodes]);
    } else if (old.nodeValue !== node.nodeValue) {
      old.nodeValue = node.nodeValue;
    }
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild?.remove();
}

/**
 * Changes only what differs, so that clicks, scrolling and the focus survive an update.
 * @param {string} id @param {Child[]} children
 */
function show(id, ...children) {
  const focused = document.activeElement?.getAttribute("data-key");
  patchChildren(byId(id), [...html("div", {}, ...children).childNodes]);
  if (!focused || document.activeElement?.getAttribute("data-key") === focused) return;
  const moved = byId(id).querySelector(`[data-key="${CSS.escape(focused)}"]`);
  if (moved instanceof HTMLElement) moved.focus({ preventScroll: true });
}

/** @param {number} severity @param {string} text */
function badge(severity, text) {
  return html("span", { class: `badge severity-${severity}` },
    `${["✓", "?", "!", "✕"][severity]} ${text.replace("_", " ")}`);
}

/** @param {PastTurn} turn */
function severityOf({ outcome, entered }) {
  return outcome === "ok" ? 0 : entered ? 3 : 2;
}

/** @param {PastTurn} turn */
function outcomeOf({ outcome, status, signal, ended }) {
  if (outcome === "ok" && !ended) return "got the lock";
  return `${outcome.replace("_", " ")}${signal ? `, signal ${signal}` : status ? `, status ${status}` : ""}`;
}

/** @param {string} name @param {string} value @param {string} note */
function tile(name, value, note) {
  return html("div", { class: "tile" }, html("small", {}, name), html("strong", {}, value),
    html("small", {}, note));
}

/** @param {Child[]} children */
function empty(...children) {
  return html("p", { class: "empty" }, ...children);
}

/**
 * A heading that starts with "#" marks a column of numbers.
 * @param {string[]} headings @param {(Child | Child[])[][]} rows
 */
function table(headings, rows) {
  const kinds = headings.map((heading) => (heading.startsWith("#") ? "number" : "text"));
  return html("table", {},
    html("thead", {}, html("tr", {}, ...headings.map((heading, column) =>
      html("th", { scope: "col", class: kinds[column] }, heading.replace("#", ""))))),
    html("tbody", {}, ...rows.map((cells) => html("tr", {}, ...cells.map((cell, column) =>
      html("td", { class: kinds[column], "data-heading": headings[column].replace("#", "") }, ...[cell].flat()))))));
}

/** @param {string} text */
function muted(text) {
  return html("span", { class: "muted" }, text);
}
