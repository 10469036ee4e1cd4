"use strict";

// An item is a node, or a box numbered on from the nodes. Each row holds one item of each side.
const NONE = -1;
const SIGNS = { removed: "−", added: "+", changed: "~" };
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);

function add(parent, tag, text = "", className = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text, className }));
}

class Side {
  constructor(fields) {
    Object.assign(this, fields);
    this.size = this.names.length;
    this.children = new Map([[NONE, []]]);
    for (const item of this.order) {
      if (!this.children.has(this.parent[item])) this.children.set(this.parent[item], []);
      this.children.get(this.parent[item]).push(item);
    }
    this.marks = new Map(); // by item: how many of its nodes have each fate
    this.opened = new Set();
  }

  isBox(item) { return item >= this.size; }

  around(item) {
    const boxes = [];
    while ((item = this.parent[item]) !== NONE) boxes.push(item);
    return boxes;
  }

  mark(node, fate) {
    for (const item of [node, ...this.around(node)]) {
      const counts = this.marks.get(item) ?? {};
      this.marks.set(item, { ...counts, [fate]: (counts[fate] ?? 0) + 1 });
    }
  }

  drawCell(row, item, depth) {
    const cell = add(row, "span");
    if (item === null) return;
    const isBox = this.isBox(item);
    const size = isBox ? this.sizes[item - this.size] : 1;
    const counts = Object.entries(this.marks.get(item) ?? {});
    cell.className = `${isBox ? "box" : "node"} ${counts.find(([, count]) => count === size)?.[0] ?? ""}`;
    cell.style.paddingLeft = `${16 + depth * 16}px`;
    add(cell, "b", isBox ? this.boxes[item - this.size] : this.operators[this.operator[item]]);
    add(cell, "small", isBox ? `${size.toLocaleString("en")} ${size === 1 ? "node" : "nodes"}` : this.names[item]);
    add(cell, "i", counts.map(([fate, count]) => SIGNS[fate] + (isBox ? count : "")).join(" "));
  }
}

const [before, after] = data.sides.map((fields) => new Side(fields));
const stops = data.changes.flatMap((change) => change.edits.map((edit) => ({ change, edit })));
let current = NONE;

/** The items of two boxes as rows, with partners beside each other. */
function rowsIn(left, right) {
  const lefts = left === null ? [] : before.children.get(left);
  const rights = right === null ? [] : after.children.get(right);
  const rowOf = new Map(rights.map((item) => [item, { pair: [null, item], following: [] }]));
  const first = { following: [] };
  let last = first;
  for (const item of lefts) {
    const row = rowOf.get(data.partner[item]);
    if (row) (last = row).pair[0] = item;
    else last.following.push([item, null]);
  }
  return [...first.following, ...[...rowOf.values()].flatMap(({ pair, following }) => [pair, ...following])];
}

function draw(focused) {
  const [removed, added, changed] = stops[current]?.edit ?? [[], [], []];
  const lefts = new Set([...removed, ...changed]);
  const rights = new Set([...added, ...changed.map((node) => data.partner[node])]);
  byId("rows").replaceChildren();
  const todo = rowsIn(NONE, NONE).map((pair) => [...pair, 0]).reverse();
  while (todo.length) {
    const [left, right, depth] = todo.pop();
    const isBox = before.isBox(left ?? 0) || after.isBox(right ?? 0);
    const row = add(byId("rows"), isBox ? "button" : "div", "", "row");
    row.classList.toggle("current", lefts.has(left) || rights.has(right));
    before.drawCell(row, left, depth);
    after.drawCell(row, right, depth);
    if (!isBox) continue;
    const isOpen = before.opened.has(left) || after.opened.has(right);
    row.setAttribute("aria-expanded", isOpen);
    row.onclick = () => toggle(left, right, isOpen);
    if (focused === `${left} ${right}`) row.focus();
    if (isOpen) todo.push(...rowsIn(left, right).map((pair) => [...pair, depth + 1]).reverse());
  }
  byId("place").textContent = stops.length ? `${current + 1} of ${stops.length.toLocaleString("en")}` : "";
  for (const change of data.changes) change.button.classList.toggle("current", change === stops[current]?.change);
}

function toggle(left, right, isOpen) {
  for (const [side, item] of [[before, left], [after, right]]) {
    if (item !== null) side.opened[isOpen ? "delete" : "add"](item);
  }
  draw(`${left} ${right}`);
}

function goTo(stop) {
  if (!stops.length) return;
  current = (stop + stops.length) % stops.length;
  const [removed, added, changed] = stops[current].edit;
  const partners = changed.map((node) => data.partner[node]);
  before.opened = boxesToOpen(before, [...removed, ...changed], "removed");
  after.opened = boxesToOpen(after, [...added, ...partners], "added");
  draw();
  const shown = document.querySelector(".row.current") ?? document.querySelector(".box.removed, .box.added");
  shown?.scrollIntoView({ block: "center" });
}

/** A box that came or went as a whole stays closed. */
function boxesToOpen(side, nodes, fate) {
  const boxes = new Set(nodes.flatMap((node) => side.around(node)));
  return new Set([...boxes].filter((box) => side.marks.get(box)[fate] !== side.sizes[box - side.size]));
}

for (const { edit: [removed, added, changed] } of stops) {
  for (const node of removed) before.mark(node, "removed");
  for (const node of added) after.mark(node, "added");
  for (const node of changed) {
    before.mark(node, "changed");
    after.mark(data.partner[node], "changed");
  }
}
for (const side of [before, after]) add(byId("titles"), "span", side.title);
for (const change of data.changes) {
  change.button = add(byId("changes"), "button");
  add(change.button, "span", change.count > 1 ? `×${change.count.toLocaleString("en")}` : "");
  add(change.button, "span", change.description);
  change.button.disabled = !change.edits.length;
  change.button.onclick = () => goTo(stops.findIndex((stop) => stop.change === change));
}
if (!data.changes.length) add(byId("changes"), "span", "No change.");
byId("next").onclick = () => goTo(current + 1);
byId("previous").onclick = () => goTo(current - 1);
addEventListener("keydown", ({ key, ctrlKey, metaKey }) => {
  if (!ctrlKey && !metaKey && (key === "n" || key === "p")) goTo(current + (key === "n" ? 1 : -1));
});
if (stops.length) goTo(0);
else draw();
