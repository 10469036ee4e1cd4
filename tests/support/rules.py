"""The rules of a fold, checked on a report in the plainest way, apart from the product's proof."""

from collections import Counter, defaultdict


def instances(report):
    return [frozenset(nodes) for pattern in report["patterns"] for nodes in pattern["instances"]]


def stacks(report):
    by_id = {pattern["id"]: pattern["instances"] for pattern in report["patterns"]}
    return [
        frozenset(node for row in stack["instances"] for node in by_id[stack["pattern"]][row])
        for stack in report["stacks"]
    ]


def modules(report):
    return [frozenset(module["nodes"]) for module in report.get("modules", [])]


def scope_boxes(scopes):
    boxes = defaultdict(set)
    for node, scope in enumerate(scopes):
        parts = [part for part in scope.split("/") if part]
        for depth in range(len(parts)):
            boxes[tuple(parts[: depth + 1])].add(node)
    return set(map(frozenset, boxes.values()))


def _items(page, boxes):
    """Each node of a page, mapped to the largest box inside the page that holds it."""
    item = {node: frozenset([node]) for node in page}
    for box in sorted((box for box in boxes if box < page), key=len):
        item.update(dict.fromkeys(box, box))
    return item


def _reach(start, arcs):
    seen, todo = {start}, [start]
    while todo:
        fresh = arcs[todo.pop()] - seen
        seen |= fresh
        todo += fresh
    return seen


def _looped(edges, boxes, everything):
    looped = set()
    for page in boxes | {everything}:
        item, arcs = _items(page, boxes), defaultdict(set)
        shown = [(a, b) for a, b in edges if a in page and b in page and item[a] != item[b]]
        for a, b in shown:
            arcs[item[a]].add(item[b])
        looped |= {(a, b) for a, b in shown if item[a] in _reach(item[b], arcs)}
    return looped


def _new_boxes(report):
    sections = [frozenset(section["nodes"]) for section in report["sections"]]
    return {*instances(report), *stacks(report), *sections, *modules(report)}


def _kept(graph, report):
    return scope_boxes(graph.scopes) if report["scopes"] == "keep" else set()


def widest_page(graph, report):
    boxes = {*_new_boxes(report), *_kept(graph, report), frozenset(range(len(graph)))}
    return max(len(set(_items(page, boxes).values())) for page in boxes)


def assert_sound(graph, report):
    """Exact, nested, connected, no new loop, and alike."""
    e = graph.edges
    edges = list(
        zip(*(c.tolist() for c in (e.sources, e.targets, e.outputs, e.ports)), strict=True)
    )
    for pattern in report["patterns"]:
        rows = pattern["instances"]
        assert len(rows) >= 2
        assert len({node for row in rows for node in row}) == sum(map(len, rows))
        forms = set()
        for row in rows:
            at = {node: position for position, node in enumerate(row)}
            inner = sorted((at[a], at[b], *rest) for a, b, *rest in edges if a in at and b in at)
            forms.add((tuple(graph.operators[node] for node in row), tuple(inner)))
        assert len(forms) == 1

    old = _kept(graph, report)
    boxes = _new_boxes(report) | old
    assert all(a <= b or b <= a or not a & b for a in boxes for b in boxes)

    for instance in set(instances(report)) - old - set(modules(report)):
        item, arcs = _items(instance, boxes), defaultdict(set)
        for a, b, *_ in edges:
            if a in instance and b in instance:
                arcs[item[a]].add(item[b])
                arcs[item[b]].add(item[a])
        assert _reach(item[min(instance)], arcs) == set(item.values())

    for family in report.get("families", []):
        members = list(map(frozenset, family["members"]))
        assert len(members) >= 2
        assert boxes.issuperset(members)
        assert len(frozenset().union(*members)) == sum(map(len, members))
        kinds = [Counter(graph.operators[node] for node in member) for member in members]
        for own in kinds:
            alike = [other for other in kinds if 3 * (own & other).total() >= (own | other).total()]
            assert len(alike) > 1

    ordering = [edge[:2] for edge, back in zip(edges, e.feedback, strict=True) if not back]
    everything = frozenset(range(len(graph)))
    assert _looped(ordering, boxes, everything) <= _looped(ordering, old, everything)


def assert_boxes_are_scopes(report, written_scopes):
    assert _new_boxes(report) <= scope_boxes(written_scopes)
