const MAX_RESULTS = 40;

/** Finds nodes by name, operator or weight name in the graph that `currentGraph()` returns. */
function attachSearch(input, results, currentGraph, onPick) {
  function matches(graph, query) {
    const [exact, partial] = [[], []];
    for (let node = 0; node < graph.size; node++) {
      const texts = [graph.nodeName(node), graph.record(node).operator, ...(graph.nodes.weights[node] ?? [])];
      if (texts[0].toLowerCase() === query) exact.push(node);
      else if (texts.some((text) => text.toLowerCase().includes(query))) partial.push(node);
    }
    return exact.concat(partial);
  }

  function update() {
    const query = input.value.trim().toLowerCase();
    const graph = currentGraph();
    const found = query ? matches(graph, query) : [];
    results.hidden = !query;
    results.replaceChildren();
    for (const node of found.slice(0, MAX_RESULTS)) {
      const button = element(results, "button");
      const place = graph.trail(graph.pageOf[node]).map((box) => graph.label(box)).join(" › ");
      element(button, "b", graph.record(node).operator);
      button.append(graph.nodeName(node) || place);
      button.onclick = () => {
        results.hidden = true;
        onPick(node);
      };
    }
    if (!found.length) element(results, "p", "No node matches.");
    if (found.length > MAX_RESULTS) element(results, "p", `and ${found.length - MAX_RESULTS} more`);
  }

  input.oninput = input.onfocus = update;
  input.parentElement.onkeydown = (event) => {
    const stops = [input, ...results.querySelectorAll("button")];
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step) {
      event.preventDefault();
      stops[stops.indexOf(event.target) + step]?.focus();
    } else if (event.key === "Enter" && event.target === input) stops[1]?.click();
    else if (event.key === "Escape") results.hidden = true;
    event.stopPropagation();
  };
  addEventListener("pointerdown", (event) => {
    if (!input.parentElement.contains(event.target)) results.hidden = true;
  });
}
