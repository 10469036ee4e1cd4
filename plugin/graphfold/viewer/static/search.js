const RESULTS_AT_ONCE = 50;

/** Finds boxes, nodes and tensors in every graph. All the words of a query must occur. */
class Search {
  constructor(input, list, graphs, go) {
    Object.assign(this, { input, list, graphs, go });
    input.oninput = input.onfocus = () => this.show();
    input.parentNode.addEventListener("keydown", (event) => this.press(event));
    addEventListener("pointerdown", ({ target }) => (list.hidden ||= !input.parentNode.contains(target)));
  }

  get entries() {
    return (this.index ??= this.graphs.flatMap(searchEntries));
  }

  find(query) {
    const words = query.split(/\s+/);
    const found = this.entries.filter(({ text }) => words.every((word) => text.includes(word)));
    const closeness = ({ keys }) => (keys.includes(query) ? 0 : keys.some((key) => key.startsWith(query)) ? 1 : 2);
    return [...grouped(found, closeness)].sort(([a], [b]) => a - b).flatMap(([, some]) => some);
  }

  show() {
    const query = this.input.value.trim().toLowerCase();
    this.list.replaceChildren();
    this.list.hidden = !query;
    if (!query) return;
    const found = this.find(query);
    element(this.list, "p", found.length ? counted(found.length, "result") : "Nothing has that name.");
    this.append(found);
  }

  append(found) {
    const [first] = found.slice(0, RESULTS_AT_ONCE).map((entry) => this.result(entry));
    const rest = found.slice(RESULTS_AT_ONCE);
    if (rest.length) {
      const more = link(this.list, `Show more (${rest.length.toLocaleString("en")} left)`, () => {
        this.append(rest).focus();
        more.remove();
      }, "more");
    }
    return first;
  }

  result({ graph, kind, name, detail, item, tensor }) {
    const button = link(this.list, "", () => {
      this.close();
      if (tensor) this.go.revealTensor(tensor, graph);
      else this.go.reveal(item, graph);
    }, "result");
    element(button, "span", kind, "kind");
    element(button, "b", name);
    element(button, "span", detail, "muted");
    const where = item === undefined ? graph.label(ROOT) : whereabouts(graph, item);
    element(button, "div", `in ${graph.number && item !== undefined ? `${graph.name} › ` : ""}${where}`, "muted");
    return button;
  }

  close() {
    this.list.hidden = true;
    byId("canvas").focus();
  }

  press(event) {
    const stops = [this.input, ...this.list.querySelectorAll("button")], at = stops.indexOf(event.target);
    if (event.key === "Escape") this.close();
    else if (event.key === "Enter" && !at) stops[1]?.click();
    else if (event.key === "ArrowDown") stops[at + 1]?.focus();
    else if (event.key === "ArrowUp") stops[at - 1]?.focus();
    else return;
    event.preventDefault();
    event.stopPropagation();
  }
}

/** In the order in which equally good results are listed. `item` is where each lies. */
function searchEntries(graph) {
  const entry = (kind, name, detail, place, alias = "") => {
    const keys = [name, alias].map((key) => key.toLowerCase());
    return { graph, kind, name, detail, keys, text: keys.join("\n"), ...place };
  };
  const boxes = graph.tree.boxes.order.map((box) =>
    entry("Box", graph.label(box), "", { item: graph.itemOf(box) }, graph.table(box).name));
  const nodes = graph.parts.map((_, node) =>
    entry("Node", graph.operator(node), graph.nodeName(node), { item: node }, graph.nodeName(node)));
  const tensors = graph.tensors.filter(({ name }) => name).map((tensor) =>
    entry(tensorKind(graph, tensor), tensor.name, tensor.type, { tensor, item: homeOf(graph, tensor) }));
  const isTerminal = ({ tensor }) => tensor.isInput || tensor.isResult;
  return [...tensors.filter(isTerminal), ...boxes, ...nodes, ...tensors.filter((one) => !isTerminal(one))];
}
