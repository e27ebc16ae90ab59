// Builds and updates the document. Nothing here parses markup, so a name can only become text.

const SVG = "http://www.w3.org/2000/svg";
const HANDLERS = ["onclick", "onchange", "oninput", "onkeydown", "onscroll"];
// Control characters, and those that reorder the text around them.
const UNPRINTABLE = /[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu;

export const byId = (id) => document.getElementById(id);

/** Text with anything that could disguise it spelt out. */
export const printable = (text) =>
  String(text).replace(UNPRINTABLE, (c) => `\\u{${c.codePointAt(0).toString(16)}}`);

const isAbsent = (value) => value === null || value === undefined || value === false;

function nodes(children) {
  const node = (child) => (child instanceof Node ? child : new Text(printable(child)));
  return children.flat(Infinity).filter((child) => !isAbsent(child)).map(node);
}

function fill(element, { key, ...attributes }, children) {
  element.key = key;
  for (const [name, value] of Object.entries(attributes)) {
    if (isAbsent(value)) continue;
    if (HANDLERS.includes(name)) element[name] = value;
    else if (name === "class") element.setAttribute(name, [value].flat().filter(Boolean).join(" "));
    else element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...nodes(children));
  return element;
}

/** An HTML element. `key` tells it from its siblings across updates. */
export const h = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

/** An SVG element. */
export const s = (tag, attributes, ...children) => fill(document.createElementNS(SVG, tag), attributes, children);

function identify(siblings) {
  const counts = new Map();
  return siblings.map((node) => {
    const kind = `${node.nodeName} ${node.key ?? ""}`;
    counts.set(kind, (counts.get(kind) ?? 0) + 1);
    return [`${counts.get(kind)} ${kind}`, node];
  });
}

/**
 * Gives `parent` these children, and touches only what differs. So focus, selection, scrolling
 * and a screen reader's place all survive an update.
 */
export function patch(parent, ...children) {
  const wanted = new Map(identify(nodes(children)));
  const present = new Map(identify([...parent.childNodes]));
  for (const [identity, node] of present) if (!wanted.has(identity)) node.remove();
  let next = parent.firstChild;
  for (const [identity, model] of wanted) {
    const node = present.get(identity) ?? model;
    if (node !== model) update(node, model);
    if (node === next) next = next.nextSibling;
    else parent.insertBefore(node, next);
  }
}

function update(node, model) {
  if (node instanceof Text) {
    if (node.data !== model.data) node.data = model.data;
    return;
  }
  for (const name of node.getAttributeNames()) {
    // The reader decides whether a <details> is open.
    if (name !== "open" && !model.hasAttribute(name)) node.removeAttribute(name);
  }
  for (const { name, value } of model.attributes) {
    if (node.getAttribute(name) !== value) node.setAttribute(name, value);
  }
  for (const name of HANDLERS) node[name] = model[name];
  patch(node, ...model.childNodes);
}
