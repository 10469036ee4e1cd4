const ROOT = -1;

/** One folded graph. An item is a node's number, or the number of nodes plus a box's. */
class FoldedGraph {
  constructor(data) {
    Object.assign(this, data);
    this.size = data.nodes.leaf.length;
    this.pageOf = new Int32Array(this.size + data.boxes.block.length).fill(ROOT);
    data.boxes.items.forEach((items, box) => items.forEach((item) => (this.pageOf[item] = box)));
    this.seriesOf = new Map(data.tree.series.flatMap((series) => series.boxes.map((box) => [box, series])));
    this.variantsOf = new Map();
    this.marked = new Set(); // the boxes that hold a difference
    for (const variant of data.tree.differences) {
      for (const node of variant.nodes) this.variantsOf.set(node, [...this.variants(node), variant]);
      for (const node of variant.near) this.trail(this.pageOf[node]).forEach((box) => this.marked.add(box));
    }
  }

  variants(node) { return this.variantsOf.get(node) ?? []; }
  isNode(item) { return item < this.size; }
  block(box) { return this.blocks[this.boxes.block[box]]; }
  parent(box) { return this.pageOf[this.size + box]; }
  items(box) { return box === ROOT ? this.top.items : this.boxes.items[box]; }
  drawing(box) { return (box === ROOT ? this.top : this.block(box)).drawing; }
  label(box) { return box === ROOT ? this.name : this.boxes.label[box]; }
  nodeName(node) { return this.nodes.prefixes[this.nodes.prefix[node]] + this.nodes.leaf[node]; }

  record(node) {
    const [operator, weight, attributes, outputs] = this.nodes.records[this.nodes.record[node]];
    return { operator, weight, attributes, outputs };
  }

  /** A stack or a run has the colour of its members. */
  colour(box) { return this.seriesOf.get(this.stacks[box]?.[0] ?? box)?.colour; }

  /** Whether a box only lines up members: a stack, a run, or a range of either. */
  isLineUp(box) {
    while (box !== ROOT && this.block(box).kind === "section") box = this.parent(box);
    return box in this.stacks;
  }

  /** From the top level down to a box. */
  trail(box) {
    const trail = [box];
    while (trail[0] !== ROOT) trail.unshift(this.parent(trail[0]));
    return trail;
  }

  /** The first page worth reading behind a box: a wrapper has none, and a stack's or a run's is a member. */
  landing(box) {
    for (;;) {
      const items = this.items(box);
      if (this.stacks[box]) box = this.stacks[box].find((member) => this.marked.has(member)) ?? this.stacks[box][0];
      else if (items.length === 1 && !this.isNode(items[0]) && !this.stacks[items[0] - this.size]) {
        box = items[0] - this.size;
      } else return box;
    }
  }

  nodesIn(box) {
    const items = [...this.items(box)];
    for (const item of items) {
      if (!this.isNode(item)) for (const inner of this.items(item - this.size)) items.push(inner);
    }
    return items.filter((item) => this.isNode(item));
  }

  neighbours(node, upstream) {
    const [near, far] = upstream ? [this.edges[1], this.edges[0]] : this.edges;
    return [...new Set(far.filter((_, edge) => near[edge] === node))];
  }
}

function counted(count, noun) {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

/** Every name reaches the page through here or through `svg`, as text. */
function element(parent, tag, text = "", className = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text, className }));
}

function link(parent, text, action) {
  return Object.assign(element(parent, "button", text, "link"), { type: "button", onclick: action });
}
