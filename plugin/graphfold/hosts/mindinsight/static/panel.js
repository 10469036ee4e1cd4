"use strict";

/** The panel beside one graph page. Text from a model only ever goes in as `textContent`. */
class GraphfoldPanel {
  static FOLD_STEPS = ["reading", "folding", "writing", "loading"];
  static POLL_MILLISECONDS = 1000;

  constructor(page) {
    this.canvas = new GraphfoldCanvas(page.__vue__);
    this.words = GRAPHFOLD_WORDS[this.canvas.language];
    this.turn = 0; // an answer that arrives after the next turn has begun is dropped
    this.pair = {};
    this.opensOnFold = true;
    this.build(page);
    this.canvas.onGraphChange(() => this.attempt(() => this.refresh()));
    this.canvas.onSelection((scope) => {
      if (!this.target && this.canvas.colours.has(scope)) this.tree.show(scope);
    });
    this.attempt(() => this.refresh());
  }

  build(page) {
    const { words } = this;
    const add = (parent, tag, name, properties = {}) =>
      parent.appendChild(Object.assign(document.createElement(tag), { className: `gf-${name}` }, properties));
    const addButton = (parent, name, textContent, action) =>
      add(parent, "button", name, { type: "button", textContent, onclick: () => this.attempt(action) });

    const panel = add(page.querySelector(".graph-p32"), "aside", "panel", { ariaLabel: words.title });
    panel.classList.toggle("gf-dark", this.canvas.isDark);
    const header = add(panel, "div", "header");
    add(header, "span", "title", { textContent: words.title });
    const collapse = addButton(header, "collapse", "", () => {
      collapse.ariaExpanded = !panel.classList.toggle("gf-collapsed");
      this.canvas.resized();
    });
    Object.assign(collapse, { title: words.toggle, ariaLabel: words.toggle, ariaExpanded: true });

    const body = add(panel, "div", "body");
    const sides = add(body, "div", "sides");
    this.sides = Object.fromEntries(["original", "folded"].map((side) => [
      side, addButton(sides, side, words[side], () => this.canvas.showGraph(this.pair[side], this.loaded)),
    ]));
    this.figures = add(body, "p", "figures");
    this.status = add(body, "p", "status", { role: "status" });
    this.progress = add(body, "progress", "progress", { max: GraphfoldPanel.FOLD_STEPS.length + 1 });
    this.foldButton = addButton(body, "fold", words.fold, () => this.fold());
    this.blocks = add(body, "div", "blocks");
    this.showSides();
    this.say(words.waiting);
  }

  say(text, { step = 0, offersFold = false, isError = false } = {}) {
    this.status.textContent = text;
    this.status.classList.toggle("gf-error", isError);
    Object.assign(this.progress, { hidden: !step, value: step });
    this.foldButton.hidden = !offersFold;
  }

  async attempt(action) {
    try {
      await action();
    } catch (error) {
      this.say(error.message, { isError: true, offersFold: Boolean(this.pair.original && !this.pair.folded) });
    }
  }

  async request(route, tag = "", method = "GET") {
    const query = new URLSearchParams({ train_id: this.canvas.run, tag });
    const response = await fetch(`graphfold/${route}?${query}`, { method }).catch(() => null);
    if (!response?.ok) throw new Error(response ? (await response.json()).error : this.words.interrupted);
    return response;
  }

  showSides() {
    const offered = this.loaded ? this.canvas.offered(this.loaded) : [];
    for (const [side, button] of Object.entries(this.sides)) {
      button.disabled = !offered.includes(this.pair[side]);
      button.ariaPressed = this.pair[side] === this.canvas.tag;
    }
  }

  /** Follow the graph on screen. Runs load in the background, so this may have to wait. */
  async refresh() {
    const { canvas, words } = this;
    const turn = ++this.turn;
    const isStale = () => turn !== this.turn || canvas.isGone;
    while (!isStale()) {
      const { loaded, folds } = await (await this.request("graphs")).json();
      await canvas.idle();
      if (isStale()) return;
      const { tag } = canvas;
      const offered = canvas.offered(loaded);
      this.loaded = loaded;
      this.pair = tag.endsWith(".folded.pb")
        ? { original: Object.keys(folds).findLast((name) => folds[name] === tag), folded: tag }
        : { original: tag || undefined, folded: folds[tag] };
      const { folded } = this.pair;
      this.showSides();
      if (folded !== this.treeTag) this.clearTree();

      if (!tag && offered.length) return canvas.showGraph(offered[0], loaded);
      if (tag && !folded) return this.say(words.notFolded, { offersFold: true });
      if (offered.includes(folded)) {
        const switches = this.opensOnFold && tag !== folded;
        this.opensOnFold = false;
        return switches ? canvas.showGraph(folded, loaded) : this.showTree(folded, isStale);
      }
      this.say(tag ? words.loading : words.waiting);
      await new Promise((resolve) => setTimeout(resolve, GraphfoldPanel.POLL_MILLISECONDS));
    }
  }

  clearTree() {
    this.treeTag = null;
    this.figures.textContent = "";
    this.blocks.replaceChildren();
    this.canvas.setMarks();
  }

  async showTree(tag, isStale) {
    if (tag !== this.treeTag) {
      this.say(this.words.listing);
      const data = await (await this.request("tree", tag)).json();
      if (isStale()) return;
      this.treeTag = tag;
      this.figures.textContent = this.words.figures(data.nodes.toLocaleString("en"), data.toRead.toLocaleString("en"));
      this.colours = new Map(data.series.flatMap(({ boxes, colour }) => boxes.map((key) => [key, colour])));
      this.differing = data.differences.flatMap(({ near }) => near);
      this.tree = graphfoldTree(this.blocks, data, {
        language: this.canvas.language,
        onSelect: (scope) => this.attempt(() => this.goTo(() => this.canvas.reveal(scope))),
        onDifference: (node) => this.attempt(() => this.goTo(() => this.canvas.revealNode(node))),
      });
    }
    if (this.canvas.tag === tag) this.canvas.setMarks(this.colours, this.differing);
    else this.canvas.setMarks();
    if (!this.target) this.say("");
  }

  /** Clicks that come faster than MindInsight draws go straight to the last one. */
  async goTo(reveal) {
    const isBusy = Boolean(this.target);
    this.target = reveal;
    if (isBusy) return;
    try {
      await this.canvas.showGraph(this.treeTag, this.loaded);
      for (let reached; reached !== this.target;) {
        reached = this.target;
        const outcome = await reached();
        this.say(outcome === "shown" ? "" : this.words[outcome]);
      }
    } finally {
      this.target = null;
    }
  }

  /** The server answers with one line of JSON for each step. */
  async fold() {
    const { turn } = this;
    this.say(this.words.reading, { step: 1 });
    const response = await this.request("fold", this.pair.original, "POST");
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    let rest = "";
    for (let chunk; !(chunk = await reader.read()).done;) {
      const lines = (rest + chunk.value).split("\n");
      rest = lines.pop();
      for (const { step, error, tag } of lines.map((line) => JSON.parse(line))) {
        if (error) throw new Error(error);
        const isOnScreen = turn === this.turn;
        if (tag) {
          this.opensOnFold = isOnScreen;
          return this.refresh();
        }
        if (isOnScreen) this.say(this.words[step], { step: GraphfoldPanel.FOLD_STEPS.indexOf(step) + 1 });
      }
    }
    throw new Error(this.words.interrupted);
  }
}

document.head.append(Object.assign(document.createElement("link"), { rel: "stylesheet", href: "graphfold/panel.css" }));

// MindInsight is one page that swaps its views, so the graph page can appear at any time.
new MutationObserver(() => {
  const page = document.querySelector(".cl-graph-manage");
  if (page?.__vue__?.trainJobID && page.__vue__.fileSearchBox && !page.querySelector(".gf-panel")) {
    new GraphfoldPanel(page);
  }
}).observe(document.body, { childList: true, subtree: true });
