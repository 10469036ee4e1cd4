// Every name reaches the page through `element` or `svg`, as text.

function element(parent, tag, text = "", className = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text, className }));
}

function svg(parent, tag, attributes, text = "") {
  const made = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.textContent = text;
  return made;
}

function link(parent, text, action, className = "link") {
  return Object.assign(element(parent, "button", text, className), { type: "button", onclick: action });
}

function byId(id) {
  return document.getElementById(id);
}

function counted(count, noun) {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

/** `float32[1,8]` as `1×8`. */
function shapeOf(type) {
  const sizes = /\[(.*)\]$/.exec(type)?.[1];
  return sizes === undefined ? "" : sizes.replaceAll(",", "×") || "scalar";
}

/** A Map from each key to its entries, in order of first appearance. */
function grouped(entries, keyOf) {
  const groups = new Map();
  for (const entry of entries) {
    const key = keyOf(entry);
    if (groups.has(key)) groups.get(key).push(entry);
    else groups.set(key, [entry]);
  }
  return groups;
}

function greatest(numbers, floor = -Infinity) {
  return numbers.reduce((a, b) => Math.max(a, b), floor);
}

function least(numbers, ceiling = Infinity) {
  return numbers.reduce((a, b) => Math.min(a, b), ceiling);
}

function mean(numbers) {
  return numbers.reduce((a, b) => a + b, 0) / numbers.length;
}
