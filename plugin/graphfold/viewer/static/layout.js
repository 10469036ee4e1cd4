const ROW_GAP = 30, WALL_GAP = 16;
const SLOPE = 0.1, MAX_ROW_GAP = 80; // edges that run far sideways get more room

/**
 * Lay a graph out from top to bottom, and return its `width` and `height`.
 *
 * A vertex has a `width` and a `height`, and gets its centre as `x` and `y`. One with a `wall`
 * lies on the "top" or the "bottom", and one that `isLast` in the last row.
 * An edge runs `from` one vertex `to` another, `fromOffset` and `toOffset` off their centres,
 * and gets `points` and a `path`. Edges of one `trunk` run together.
 */
function layOut(vertices, edges) {
  for (const vertex of vertices) Object.assign(vertex, { above: [], below: [] });
  const between = edges.filter(({ from, to }) => from !== to);
  const order = flowOrder(vertices, between.filter(({ from, to }) => !from.wall && !to.wall));
  const spans = between.map((edge) => {
    const { from, to, fromOffset, toOffset, trunk } = edge;
    return !from.wall && !to.wall && order.get(from) > order.get(to)
      ? { edge, upper: to, lower: from, upperOffset: to.width / 4, lowerOffset: from.width / 4, trunk: edge }
      : { edge, upper: from, lower: to, upperOffset: fromOffset, lowerOffset: toOffset, trunk };
  });
  const emptyRows = assignRanks(vertices, spans, order);
  threadSpans(spans);
  const rows = orderRows(emptyRows, vertices).filter((row) => row.length);
  placeColumns(rows);

  const all = rows.flat(), left = least(all.map(({ x, width }) => x - width / 2));
  for (const vertex of all) vertex.x -= left;
  const height = stackRows(rows);
  for (const span of spans) route(span);
  for (const edge of edges) if (edge.from === edge.to) routeLoop(edge);
  return { width: greatest(all.map(({ x, width }) => x + width / 2), 0), height };
}

function stackRows(rows) {
  let bottom = 0;
  rows.forEach((row, at) => {
    const runs = row.flatMap(({ above }) => above).map((arc) =>
      Math.abs(arc.upper.x + arc.upperOffset - arc.lower.x - arc.lowerOffset));
    const gap = row[0].wall || rows[at - 1]?.[0].wall ? WALL_GAP : ROW_GAP;
    const top = at ? bottom + Math.min(MAX_ROW_GAP, gap + SLOPE * greatest(runs, 0)) : 0;
    bottom = top + greatest(row.map(({ height }) => height));
    for (const vertex of row) Object.assign(vertex, { y: (top + bottom) / 2, top, bottom });
  });
  return bottom;
}

/** Straight through each row and curved between rows, so that no edge passes under an item. */
function route({ edge, upper, lower, arcs }) {
  const points = [[upper.x + arcs[0].upperOffset, upper.y + upper.height / 2]];
  for (const arc of arcs) {
    points.push([arc.upper.x + arc.upperOffset, arc.upper.bottom], [arc.lower.x + arc.lowerOffset, arc.lower.top]);
  }
  points.push([points.at(-1)[0], lower.y - lower.height / 2]);
  edge.points = upper === edge.from ? points : points.reverse();
  const round = (number) => Math.round(number * 10) / 10;
  edge.path = edge.points.map(([x, y], at) => {
    const end = `${round(x)} ${round(y)}`, [lastX, lastY] = edge.points[at - 1] ?? [];
    if (!at) return `M${end}`;
    if (Math.abs(y - lastY) < 0.5) return ""; // a piece of no length would turn the arrow head
    const middle = round((y + lastY) / 2);
    return `C${round(lastX)} ${middle} ${round(x)} ${middle} ${end}`;
  }).join("");
}

function routeLoop(edge) {
  const x = edge.from.x + edge.from.width / 2, { y } = edge.from;
  edge.points = [[x, y + 6], [x, y - 6]];
  edge.path = `M${x} ${y + 6}c28 14 28 -26 0 -12`;
}
