const MAX_LISTED = 14;
const KINDS = {
  pattern: "Block", module: "Module", stack: "Stack", run: "Run", scope: "Scope", section: "Section", phase: "Phase",
};

/** The details of a node or of the open box. `go` has `node(number)` and `graph(number)`. */
class Inspector {
  constructor(root, graphs, go) {
    Object.assign(this, { root, graphs, go });
  }

  showNode(graph, node) {
    const { operator, attributes, outputs } = graph.record(node);
    this.begin(operator, `Node ${node}`);
    this.list("Differences", graph.variants(node), (row, { title, description }) =>
      row.append(`${title}: ${description}`));
    this.list("Original name", [graph.nodeName(node)].filter(Boolean), (row, name) => row.append(name));
    this.list("Output shapes", outputs.filter(Boolean), (row, type) => row.append(type));
    this.list("Attributes", attributes, (row, [name, value]) => this.pair(row, name, value), Infinity);
    this.list("Weights", graph.nodes.weights[node] ?? [], (row, weight) => row.append(weight));
    this.list("Runs", graph.bodies[node] ?? [], (row, body) =>
      link(row, this.graphs[body].name, () => this.go.graph(body)));
    for (const [title, upstream] of [["Inputs from", true], ["Outputs to", false]]) {
      this.list(title, graph.neighbours(node, upstream), (row, other) => {
        const { operator: name, outputs: types } = graph.record(other);
        link(row, name, () => this.go.node(other)).title = graph.nodeName(other);
        element(row, "span", upstream && types.length === 1 ? ` ${types[0]}` : "", "muted");
      });
    }
  }

  showBox(graph, box) {
    const nodes = graph.nodesIn(box);
    const series = graph.seriesOf.get(box);
    const kind = box === ROOT ? "Graph" : KINDS[graph.block(box).kind];
    const copies = series?.boxes.length > 1 ? `, one of ${series.boxes.length}` : "";
    const variants = series?.variants > 1 ? ` in ${series.variants} variants` : "";
    this.begin(series?.name ?? graph.label(box), `${kind} of ${counted(nodes.length, "node")}${copies}${variants}`);
    const counts = new Map();
    for (const node of nodes) {
      const { operator } = graph.record(node);
      counts.set(operator, (counts.get(operator) ?? 0) + 1);
    }
    const commonest = [...counts].sort((a, b) => b[1] - a[1]);
    this.list("Operators", commonest, (row, [name, count]) => this.pair(row, name, count.toLocaleString("en")));
    element(this.root, "h3", "Getting around");
    const help = "Click a box to open it, or a node for its details. Drag to pan, scroll to zoom. Esc goes up.";
    element(this.root, "p", help, "muted");
  }

  begin(title, subtitle) {
    this.root.replaceChildren();
    element(this.root, "h2", title);
    element(this.root, "p", subtitle, "muted");
  }

  list(title, entries, fill, limit = MAX_LISTED) {
    if (entries.length) element(this.root, "h3", title);
    for (const entry of entries.slice(0, limit)) fill(element(this.root, "p"), entry);
    if (entries.length > limit) element(this.root, "p", `and ${entries.length - limit} more`, "muted");
  }

  pair(row, name, value) {
    row.className = "pair";
    element(row, "span", name);
    element(row, "span", value);
  }
}
