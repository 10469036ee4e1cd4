"""Graphviz's own parser is the judge."""

import random

import pygraphviz
import pytest
from pygraphviz import graphviz as cgraph

from graphfold.errors import GraphfoldError
from graphfold_adapters.dot.syntax import parse

NAMES = ["a", '"a"', "<a>", "b", "层", '"%1"', '"%x"', '""', "-.5", "1", '"x" + "y"', "xy", '"}"']
NAMES += ['"q\\""', '"s\\\\"', '"x\\\ny"', "<<b>}</b>>", '"node"', "a:p", "b:p:n", "a, b", "2c"]
GAPS = [" ", ";", "\n", " /* } */ ", " // {\n", "\n# }\n"]


def statements(rng, depth):
    def end():
        if depth and rng.random() < 0.25:
            start = rng.choice(["", "subgraph", "subgraph s", "SubGraph t"])
            return f"{start} {{{statements(rng, depth - 1)}}}"
        return rng.choice(NAMES)

    def statement():
        weight = f"[weight={rng.randrange(9)}]"
        chain = " -> ".join(end() for _ in range(rng.randint(1, 3)))
        plain = [f"node {weight}", f"EDGE {weight}", f"graph {weight}", "rank=same"]
        return rng.choice(
            [*plain, chain, chain, f"{chain} {weight}", f"{chain} [x=1;y=2,]{weight}"]
        )

    return "".join(statement() + rng.choice(GAPS) for _ in range(rng.randrange(6)))


def as_graphviz_reads(text):
    graph = pygraphviz.AGraph().from_string(text)
    nodes, edges = [], []
    node = cgraph.agfstnode(graph.handle)
    while node is not None:
        nodes.append(node)
        node = cgraph.agnxtnode(graph.handle, node)

    def weight(each):
        return (cgraph.agget(each, b"weight") or b"").decode()

    for tail, node in enumerate(nodes):
        edge = cgraph.agfstout(graph.handle, node)
        while edge is not None:
            edges.append((tail, nodes.index(cgraph.aghead(edge)), weight(edge)))
            edge = cgraph.agnxtout(graph.handle, edge)
    return [((cgraph.agnameof(n) or b"").decode(), weight(n)) for n in nodes], sorted(edges)


def as_we_read(text):
    (graph,) = parse(text)
    nodes = [
        ("" if node.name.startswith("%") else node.name, node.attributes.get("weight", ""))
        for node in graph.nodes
    ]
    return nodes, sorted((tail, head, rest.get("weight", "")) for tail, head, rest in graph.edges)


@pytest.mark.parametrize("kind", ["digraph", "strict digraph G"])
def test_random_graphs(kind):
    for seed in range(400):
        text = f"{kind} {{{statements(random.Random(seed), 2)}}}"
        assert as_we_read(text) == as_graphviz_reads(text), text


def test_edges_with_one_key_are_one():
    text = "digraph { a -> b [key=1]; a -> b [key=1 weight=2]; a -> b [key=2]; a -> b }"
    assert as_we_read(text) == as_graphviz_reads(text)


@pytest.mark.parametrize("body", ["a ->", "a -- b", "a [b]", "node", "a;;", "a + b", "{", "a -> ;"])
def test_what_graphviz_refuses_is_refused(body):
    with pytest.raises(pygraphviz.DotError):
        as_graphviz_reads(f"digraph {{ {body} }}")
    with pytest.raises(GraphfoldError, match="syntax error in line 1"):
        parse(f"digraph {{ {body} }}")
