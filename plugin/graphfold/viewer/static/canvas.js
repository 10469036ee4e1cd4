const MARGIN = 32;
const READABLE_ZOOM = 0.62;
const LETTER_WIDTH = 7.2;

function svg(parent, tag, attributes, text = "") {
  const made = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.textContent = text;
  return made;
}

/** Draws one page, and pans and zooms it. `onPick(item)` hears of clicks; null is the backdrop. */
class Canvas {
  constructor(root, onPick) {
    Object.assign(this, { root, onPick, scene: root.querySelector("#scene") });
    root.addEventListener("wheel", (event) => this.zoom(event), { passive: false });
    root.addEventListener("pointerdown", (event) => this.drag(event));
    root.addEventListener("click", (event) => {
      // The second click of a double click would land on the page that the first one opened.
      if (!this.dragged && event.detail < 2) this.pick(event);
    });
    root.addEventListener("keydown", (event) => event.key === "Enter" && this.pick(event));
  }

  pick(event) {
    const shape = event.target.closest(".item");
    this.onPick(shape ? Number(shape.dataset.item) : null);
  }

  draw(graph, box) {
    const isNewDrawing = this.drawing !== graph.drawing(box);
    this.drawing = graph.drawing(box);
    this.items = graph.items(box);
    this.scene.replaceChildren();
    this.edges = this.drawing.edges.map(([from, to, carriesValue, points]) => {
      const d = `M${points.slice(0, 2)}C${points.slice(2)}`;
      return { from, to, path: svg(this.scene, "path", { d, class: carriesValue ? "edge" : "edge control" }) };
    });
    this.shapes = this.drawing.shapes.map(([x, y, width, height], slot) => {
      const group = svg(this.scene, "g", { transform: `translate(${x} ${y})` });
      const frame = { x: -width / 2, y: -height / 2, width, height };
      const item = this.items[slot];
      if (item === undefined) this.drawPort(group, frame, this.drawing.ports[slot - this.items.length]);
      else {
        Object.assign(group, { tabIndex: 0 }).dataset.item = item;
        if (graph.isNode(item)) this.drawNode(group, frame, graph, item);
        else this.drawBox(group, frame, graph, item - graph.size);
      }
      return group;
    });
    // Stepping between instances keeps the view, so that they can be compared.
    if (isNewDrawing) this.fit(READABLE_ZOOM);
  }

  drawPort(group, frame, label) {
    group.classList.add("port");
    svg(group, "rect", { ...frame, rx: frame.height / 2 });
    this.write(group, frame, label);
  }

  drawNode(group, frame, graph, node) {
    const { operator, weight } = graph.record(node);
    group.setAttribute("class", `item node ${weight}`);
    const variants = graph.variants(node);
    group.classList.toggle("variant", variants.length > 0);
    const here = variants.filter(({ near }) => near.includes(node));
    if (here.length) {
      const halo = { x: frame.x - 5, y: frame.y - 5, width: frame.width + 10, height: frame.height + 10 };
      svg(group, "rect", { ...halo, rx: 9, class: here.every(({ isGap }) => isGap) ? "halo gap" : "halo" });
    }
    svg(group, "rect", { ...frame, rx: 5, class: "face" });
    this.write(group, frame, operator.split("::").pop());
    svg(group, "title", {}, graph.nodeName(node) || operator);
  }

  drawBox(group, frame, graph, box) {
    const { kind, note } = graph.block(box);
    const colour = graph.colour(box);
    const style = colour ? `fill:${colour}` : "";
    group.setAttribute("class", `item box ${kind}${colour ? " coloured" : ""}`);
    const shifts = kind === "stack" || kind === "run" ? [8, 4, 0] : [0];
    for (const shift of shifts) {
      const card = { ...frame, x: frame.x + shift, y: frame.y + shift, height: frame.height - shifts[0] };
      svg(group, "rect", { ...card, rx: 8, style, class: shift ? "" : "face" });
    }
    this.write(group, frame, graph.label(box), { y: frame.y + 15 });
    svg(group, "text", { y: frame.y + 32, class: "note" }, note);
    svg(group, "title", {}, graph.label(box));
    if (graph.marked.has(box)) {
      const mark = svg(group, "g", { class: "mark", transform: `translate(${-frame.x - 2} ${frame.y + 2})` });
      svg(mark, "circle", { r: 9 });
      svg(mark, "text", {}, "!");
      svg(mark, "title", {}, "Holds a difference");
    }
  }

  write(group, frame, text, attributes = {}) {
    const room = Math.floor((frame.width - 8) / LETTER_WIDTH);
    svg(group, "text", attributes, text.length > room ? `${text.slice(0, room - 1)}…` : text);
  }

  /** Mark an item with its edges, and bring it into view. */
  select(item) {
    const slot = this.items.indexOf(item);
    this.shapes.forEach((shape, index) => shape.classList.toggle("selected", index === slot));
    for (const { from, to, path } of this.edges) path.classList.toggle("near", from === slot || to === slot);
    if (slot < 0) return;
    const [x, y] = this.drawing.shapes[slot];
    const { width, height } = this.root.getBoundingClientRect();
    const [left, top] = [this.x + x * this.scale, this.y + y * this.scale];
    if (left < MARGIN || left > width - MARGIN || top < MARGIN || top > height - MARGIN) {
      this.move(width / 2 - x * this.scale, height / 2 - y * this.scale, this.scale);
    }
  }

  /** Show the whole page, or its top if that would take a zoom below `least`. */
  fit(least = 0) {
    const { width, height } = this.root.getBoundingClientRect();
    const { width: wide, height: tall } = this.drawing;
    const whole = Math.min((width - 2 * MARGIN) / wide, (height - 2 * MARGIN) / tall, 1.3);
    const scale = Math.max(whole, least);
    this.move((width - wide * scale) / 2, Math.max(MARGIN, (height - tall * scale) / 2), scale);
  }

  move(x, y, scale) {
    Object.assign(this, { x, y, scale });
    this.scene.setAttribute("transform", `translate(${x} ${y}) scale(${scale})`);
  }

  zoom(event) {
    event.preventDefault();
    const { left, top } = this.root.getBoundingClientRect();
    const [x, y] = [event.clientX - left, event.clientY - top];
    const speed = event.ctrlKey ? 0.01 : event.deltaMode ? 0.05 : 0.0015;
    const scale = Math.min(4, Math.max(0.02, this.scale * Math.exp(-event.deltaY * speed)));
    this.move(x - ((x - this.x) * scale) / this.scale, y - ((y - this.y) * scale) / this.scale, scale);
  }

  drag(start) {
    const { x, y } = this;
    const release = new AbortController();
    const until = { signal: release.signal };
    this.dragged = false;
    addEventListener("pointermove", (event) => {
      const [dx, dy] = [event.clientX - start.clientX, event.clientY - start.clientY];
      this.dragged ||= Math.hypot(dx, dy) > 4;
      if (this.dragged) this.move(x + dx, y + dy, this.scale);
    }, until);
    for (const end of ["pointerup", "pointercancel"]) addEventListener(end, () => release.abort(), until);
  }

  toSvgFile() {
    const copy = this.root.cloneNode(true);
    const [width, height] = [this.drawing.width + 2 * MARGIN, this.drawing.height + 2 * MARGIN];
    copy.setAttribute("viewBox", `${-MARGIN} ${-MARGIN} ${width} ${height}`);
    copy.setAttribute("width", width);
    copy.setAttribute("height", height);
    copy.querySelector("#scene").removeAttribute("transform");
    // XML has no way to spell most control characters.
    const text = new XMLSerializer().serializeToString(copy).replace(/[^\P{Cc}\t\n\r]/gu, "\ufffd");
    return new Blob([text], { type: "image/svg+xml" });
  }
}
