// A page with the boxes that are open on it, laid out. Each open box is a drawing of its own, and
// an edge that enters it is in two pieces that meet on its wall.

const FRAME_PADDING = 16, FRAME_HEAD = 28;
const LABEL_HEIGHT = 12;

/**
 * Returns the drawings, each after the one around it. A drawing has `vertices`, `edges`, a size,
 * and its corner on the page as `left` and `top`. A vertex has an `item` or a `port`.
 */
function buildScene(view, { page, open, figure }) {
  const { graph } = view, drawings = [{ box: page }];
  for (const drawing of drawings) {
    drawing.vertices = view.items(drawing.box).map((item) => {
      const box = graph.boxOf(item), cost = costText(graph, figure, item, drawing.box);
      if (graph.isNode(item)) return { item, ...nodeFace(graph, item, cost.text), share: cost.share };
      const vertex = { item, ...boxFace(view, box, cost.text), share: cost.share };
      if (open.has(box)) {
        vertex.inner = { box: view.landing(box, open), frame: vertex, outer: drawing };
        drawings.push(vertex.inner);
      }
      return vertex;
    });
  }
  for (const drawing of [...drawings].reverse()) {
    wire(view, drawing);
    Object.assign(drawing, layOut(drawing.vertices, drawing.edges));
    labelEdges(drawing);
    if (drawing.frame) fitFrame(view, drawing, open);
  }
  for (const drawing of drawings) {
    const { frame, outer } = drawing;
    drawing.left = frame ? outer.left + frame.x - drawing.width / 2 : 0;
    drawing.top = frame ? outer.top + frame.y - frame.height / 2 + frame.head : 0;
  }
  return drawings;
}

function costText(graph, figure, item, page) {
  if (!graph.tree.figures[figure]) return {};
  const amount = graph.amount(figure, item), share = amount / graph.tree.figures[figure].at(page) || 0;
  return { share, text: amount ? `${graphfoldAmount(figure, amount)} · ${graphfoldPercent(share)}` : "" };
}

/** Add the ports, and one edge for all the links that join the same two places. */
function wire(view, drawing) {
  const { graph } = view, { vertices, frame } = drawing, vertexOf = new Map();
  for (const vertex of vertices) for (const node of graph.nodesOf(vertex.item)) vertexOf.set(node, vertex);
  const pieces = [];
  for (const [node, to] of vertexOf) {
    for (const link of view.linksInto[node]) {
      const from = vertexOf.get(link.from);
      if (from && (from !== to || link.from === node)) pieces.push({ link, from, to });
    }
  }
  drawing.walls = [];
  for (const port of portsOf(view, drawing.box, !frame)) {
    const { isInput, links, tensors } = port;
    const inside = (link) => vertexOf.get(isInput ? link.to : link.from);
    const isTangle = port.isApart || (tensors.length > 1 && new Set(links.map(inside)).size > MAX_PORT_EDGES);
    if (frame && isTangle) continue;
    const vertex = frame
      ? { port, isPort: true, wall: isInput ? "top" : "bottom", width: 0, height: 0 }
      : { port, isPort: true, isLast: isTangle && !isInput, ...portFace(port.name, port.shape) };
    vertices.push(vertex);
    if (frame) drawing.walls.push(vertex);
    for (const link of isTangle ? [] : links) {
      pieces.push(isInput ? { link, from: vertex, to: inside(link) } : { link, from: inside(link), to: vertex });
    }
  }
  const number = new Map(vertices.map((vertex, at) => [vertex, at]));
  for (const piece of pieces) {
    piece.leaves = doorOf(piece.from, piece.link, false);
    piece.enters = doorOf(piece.to, piece.link, true);
  }
  const same = grouped(pieces, ({ from, to, leaves, enters }) =>
    [number.get(from), number.get(to), leaves?.x, enters?.x].join());
  drawing.edges = [...same.values()].map((own) => {
    const [{ from, to, leaves, enters }] = own, links = own.map(({ link }) => link);
    const offset = (door, vertex) => (door ? door.x - vertex.inner.width / 2 : 0);
    const ends = { from, to, fromOffset: offset(leaves, from), toOffset: offset(enters, to) };
    const style = links.every(({ onlyOrders }) => onlyOrders) ? "control"
      : links.every(({ isIndirect }) => isIndirect) ? "indirect" : "";
    const trunk = `${ends.fromOffset} ${style} ${from.port ? "" : links[0].tensor.id}`;
    return { ...ends, links, style, trunk, goesOn: Boolean(enters || to.wall) };
  });
}

/** Where a link passes the wall of an open box. A stack shows one member, whose doors stand for all. */
function doorOf({ inner }, link, isInput) {
  const doors = (inner?.walls ?? []).filter(({ port }) => port.isInput === isInput);
  const own = doors.find(({ port }) => port.tensors.includes(link.tensor));
  if (own || !inner?.isMember) return own;
  const handsOn = ({ port }) => port.links.some(({ from, to }) => inner.siblings.has(isInput ? from : to));
  return doors.find((door) => handsOn(door) && door.port.links[0].type === link.type);
}

function fitFrame(view, drawing, open) {
  const { graph } = view, { frame, walls } = drawing, box = graph.boxOf(frame.item);
  drawing.isMember = box in graph.stacks;
  drawing.siblings = new Set(drawing.isMember ? graph.nodesIn(box) : []);
  frame.lines = [fitted(graph.label(box), "title")];
  if (drawing.isMember) {
    const variants = new Set(graph.stacks[box].map((member) => graph.table(member))).size;
    const member = graph.label(view.member(box, open));
    frame.lines.push(fitted(variants > 1 ? `${member}, one of ${variants} variants` : member, "note"));
  }
  const margin = (side) => (walls.some(({ wall }) => wall === side) ? 0 : FRAME_PADDING);
  const heading = frame.lines.reduce((sum, { width }) => sum + width + 8, FRAME_PADDING + TOGGLE_ROOM);
  frame.isLarge = true;
  frame.head = FRAME_HEAD + margin("top");
  frame.width = Math.max(drawing.width + 2 * FRAME_PADDING, heading);
  frame.height = frame.head + drawing.height + margin("bottom");
}

/** Write each value's shape once, beside one of its edges, where nothing else is written. */
function labelEdges(drawing) {
  const taken = drawing.vertices.map(({ x, y, width, height }) => ({ x: x - width / 2, y, width, height }));
  const overlaps = (a, b) => a.x < b.x + b.width && b.x < a.x + a.width && Math.abs(a.y - b.y) < (a.height + b.height) / 2;
  const told = new Set();
  const run = ({ points }) => Math.abs(points[0][0] - points.at(-1)[0]) + Math.abs(points[0][1] - points.at(-1)[1]);
  for (const edge of [...drawing.edges].sort((a, b) => run(a) - run(b))) {
    const { from, to, links, points, style } = edge, tensors = new Set(links.map(({ tensor }) => tensor));
    if (from.port || to.port || style === "control" || [...tensors].every((tensor) => told.has(tensor))) continue;
    const shapes = new Set(links.map(({ type }) => shapeOf(type)));
    const [shape] = shapes, isFew = shapes.size === 1 && tensors.size < 3;
    const line = fitted(isFew ? shape : counted(tensors.size, "tensor"), "note", 170);
    const [[startX, startY], [endX, endY]] = [points[0], points.at(-1)];
    const spots = [[startX + 6, startY + 11], [startX - 6 - line.width, startY + 11], [endX + 7, endY - 13]]
      .map(([x, y]) => ({ ...line, x, y, height: LABEL_HEIGHT }));
    const leavesRight = from.below.some((arc) => arc.lower.x + arc.lowerOffset > startX + 8);
    if (leavesRight) spots.push(spots.shift());
    edge.label = line.text && spots.find((spot) => spot.x >= 0 && !taken.some((other) => overlaps(spot, other)));
    if (!edge.label) continue;
    taken.push(edge.label);
    for (const tensor of tensors) told.add(tensor);
    drawing.width = Math.max(drawing.width, edge.label.x + line.width - FRAME_PADDING / 2);
  }
}
