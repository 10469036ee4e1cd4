// The address holds `#GRAPH/BOX`, so the browser's Back button and bookmarks work.
(function start() {
  const byId = (id) => document.getElementById(id);
  const graphs = JSON.parse(byId("data").textContent).map((data) => new FoldedGraph(data));
  const canvas = new Canvas(byId("canvas"), pick);
  const inspector = new Inspector(byId("inspector"), graphs, { node: reveal, graph: openGraph });
  let graph, box, tree;

  function show(nextGraph, nextBox) {
    if (graph !== nextGraph) {
      graph = nextGraph;
      byId("graphs").value = graphs.indexOf(graph);
      const toRead = graph.tree.toRead.toLocaleString("en");
      byId("figures").textContent = `${counted(graph.size, "node")} → ${toRead} to read`;
      tree = graphfoldTree(byId("tree"), graph.tree, { onSelect: open, onDifference: reveal });
    }
    box = nextBox;
    canvas.draw(graph, box);
    inspector.showBox(graph, box);
    const trail = graph.trail(box);
    tree.show(trail.findLast((step) => graph.seriesOf.has(step)), box);
    byId("crumbs").replaceChildren();
    for (const step of trail) {
      if (step !== ROOT) element(byId("crumbs"), "span", "›");
      link(byId("crumbs"), graph.label(step), () => open(step));
    }
  }

  function open(nextBox, nextGraph = graph) {
    if (nextBox === box && nextGraph === graph) return;
    history.pushState(null, "", `#${graphs.indexOf(nextGraph)}/${nextBox}`);
    show(nextGraph, nextBox);
  }

  function openGraph(number) {
    open(graphs[number].landing(ROOT), graphs[number]);
  }

  function reveal(node) {
    open(graph.pageOf[node]);
    pick(node);
  }

  function pick(item) {
    if (item !== null && !graph.isNode(item)) return open(graph.landing(item - graph.size));
    canvas.select(item);
    return item === null ? inspector.showBox(graph, box) : inspector.showNode(graph, item);
  }

  function goUp() {
    const above = graph.trail(box).findLast((step) =>
      step !== box && !graph.isLineUp(step) && graph.landing(step) !== box);
    if (above === undefined) return;
    const trail = graph.trail(box);
    open(above);
    canvas.select(graph.size + trail[trail.indexOf(above) + 1]);
  }

  function followAddress() {
    const [number, wanted] = location.hash.slice(1).split("/").map(Number);
    const target = (location.hash && graphs[number]) || graphs.find(({ isServed }) => isServed);
    show(target, wanted === ROOT || target.boxes.items[wanted] ? wanted : target.landing(ROOT));
  }

  graphs.forEach(({ name, size }, number) =>
    byId("graphs").add(new Option(`${name} (${counted(size, "node")})`, number)));
  byId("graphs").hidden = graphs.length < 2;
  byId("graphs").onchange = (event) => openGraph(event.target.value);
  byId("fit").onclick = () => canvas.fit();
  byId("export").onclick = () => {
    const href = URL.createObjectURL(canvas.toSvgFile());
    Object.assign(document.createElement("a"), { href, download: `${graph.label(box)}.svg` }).click();
    URL.revokeObjectURL(href);
  };
  attachSearch(byId("search"), byId("results"), () => graph, reveal);
  addEventListener("keydown", (event) => {
    if (event.target.matches("input, select")) return;
    if (event.key === "Escape") goUp();
    if (event.key === "/") {
      event.preventDefault();
      byId("search").focus();
    }
  });
  addEventListener("popstate", followAddress);
  followAddress();
})();
