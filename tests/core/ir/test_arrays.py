import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from graphfold.ir.arrays import ints, sorting
from graphfold.ir.traverse import Digraph


@given(st.lists(st.tuples(*[st.integers(-(2**40), 2**40) | st.integers(0, 2)] * 3), min_size=1))
def test_rows_sort_as_tuples_do_even_when_too_wide_for_one_integer(rows):
    assert sorting(*ints(rows).T).tolist() == sorted(range(len(rows)), key=rows.__getitem__)


@given(st.lists(st.tuples(st.integers(0, 7), st.integers(0, 7)), max_size=14))
def test_walks_agree_with_the_transitive_closure(edges):
    sources, targets = ints(edges).reshape(-1, 2).T
    graph = Digraph(8, sources, targets)
    reach = np.eye(8, dtype=int)
    reach[sources, targets] = 1
    reach = np.linalg.matrix_power(reach, 8) > 0
    component = graph.strong_components()
    assert (np.equal.outer(component, component) == (reach & reach.T)).all()
    assert graph.is_acyclic == (not reach[targets, sources].any())
    if graph.is_acyclic:
        assert (graph.rank[sources] < graph.rank[targets]).all()
        assert (graph.reached_from(np.arange(8) == 2) == reach[2]).all()
