"""Graph work, held to SciPy's."""

import numpy as np
import pytest
from feederflow.partitioning import reduction
from feederflow.partitioning.batches import pack_batches, tapered
from feederflow.pipeline.model.graphs import (
    Groups,
    depth_first_rank,
    eliminate,
    gather,
    interleaved,
    order_blocks,
    trace_supply,
)
from scipy.sparse import coo_array, diags_array
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.sparse.linalg import splu


def random_edges(rng, buses, edges):
    ends = np.unique(np.sort(rng.integers(buses, size=(edges, 2))), axis=0)
    return ends[ends[:, 0] != ends[:, 1]].astype(np.int32)


def graph(ends, buses, weights=None):
    weights = np.ones(len(ends)) if weights is None else weights
    return coo_array((weights, ends.T), shape=(buses, buses)).tocsr()


def fill(ends, order):
    """Entries that Cholesky adds to the lower triangle, in this order."""
    half = graph(np.argsort(order)[ends], len(order))
    matrix = (diags_array(np.full(len(order), 99.0)) - half - half.T).tocsc()
    factors = splu(matrix, "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return np.count_nonzero(factors.L.data) - len(order) - len(ends)


@pytest.mark.parametrize("seed", range(5))
def test_groups_are_the_connected_components(seed):
    ends, groups = random_edges(np.random.default_rng(seed), 300, 200), Groups(300)
    groups.join(*ends[:90].T)
    groups.join(*ends[90:].T)
    label = connected_components(graph(ends, 300), directed=False)[1]
    np.testing.assert_array_equal(groups.roots(), np.unique(label, return_index=True)[1][label])


def test_attaching_never_joins_two_anchors():
    groups = Groups(5)
    groups.attach(np.array([1, 0, 2, 3]), np.array([2, 1, 3, 4]), anchors=np.array([0, 3]))
    assert groups.roots().tolist() == [0, 0, 0, 3, 3]


@pytest.mark.parametrize("seed", range(5))
def test_supply_follows_the_shortest_paths(seed):
    rng = np.random.default_rng(seed)
    ends, sources = random_edges(rng, 200, 230), np.array([3, 50, 77], np.int32)
    z = rng.uniform(0.1, 1, len(ends))
    supply = trace_supply(ends, z, z, np.full(200, 10.0), sources)
    distance, _, nearest = dijkstra(
        graph(ends, 200, z), False, sources, return_predecessors=True, min_only=True
    )
    fed = np.isfinite(distance)
    np.testing.assert_allclose(supply.distance_km[fed], distance[fed])
    np.testing.assert_array_equal(sources[supply.source[fed]], nearest[fed])
    assert sorted(supply.order) == list(np.flatnonzero(fed))


@pytest.mark.parametrize("seed", range(10))
def test_elimination_leaves_no_removable_dead_end_or_chain(seed):
    rng = np.random.default_rng(seed)
    ends, removable = random_edges(rng, 200, 260), rng.random(200) < 0.8
    steps, moved, alive = eliminate(ends, removable, rng.permutation(200).astype(np.int32))
    degree = np.bincount(moved[alive].ravel(), minlength=200)
    assert removable[steps[:, 0]].all()
    assert not degree[steps[:, 0]].any()
    assert not np.isin(degree[removable], (1, 2)).any()


def test_a_forest_factorises_without_fill():
    rng = np.random.default_rng(0)
    child = np.setdiff1d(np.arange(500), [0, 100, 300])
    names = rng.permutation(500).astype(np.int32)
    ends = names[np.column_stack([rng.integers(child), child])]
    ordering = order_blocks(ends, np.arange(500, dtype=np.int32), 500)
    assert ordering.radial.tolist() == [True] * 3
    assert fill(ends, ordering.buses) == 0


def test_a_lattice_fills_far_less_than_its_band():
    side = 60
    at = np.arange(side**2, dtype=np.int32).reshape(side, side)
    pairs = [np.stack([a[:-1], a[1:]], axis=-1).reshape(-1, 2) for a in (at, at.T)]
    ordering = order_blocks(ends := np.concatenate(pairs), at.ravel(), side**2)
    assert ordering.radial.tolist() == [False]
    assert fill(ends, ordering.buses) < side**3 / 3


def test_depth_first_rank_follows_a_scrambled_path():
    path = np.random.default_rng(0).permutation(50).astype(np.int32)
    rank = depth_first_rank(np.column_stack([path[:-1], path[1:]]), 52, path[:1])
    assert rank[[*path, 50, 51]].tolist() == list(range(52))


def test_batches_are_balanced_and_the_heaviest_is_first():
    costs = [400.0, *np.random.default_rng(0).lognormal(2, 0.5, 200)]
    batches = pack_batches(costs, 8)
    totals = [sum(costs[item] for item in batch) for batch in batches]
    assert sorted(item for batch in batches for item in batch) == list(range(201))
    assert batches[0] == [0]
    assert totals[1] < 1.03 * totals[-1]
    assert pack_batches([1.0], 4) == [[0]]


def test_the_last_batches_taper_to_single_items():
    batches = [[0, 1, 2], [3, 4, 5, 6, 7], [8, 9]]
    assert tapered(batches, 2) == [[0, 1, 2], [3, 4, 5], [8], [6], [9], [7]]
    assert tapered([[0]], 4) == [[0]] and tapered([], 2) == []


@pytest.mark.parametrize("seed", range(4))
def test_interleaved_steps_leave_a_bus_until_its_neighbours_have_handed_over(seed):
    rng, count = np.random.default_rng(seed), 3000
    bus = np.arange(1, count)
    tree = np.column_stack([np.maximum(bus - rng.geometric(0.7, count - 1), 0), bus])
    ends = np.concatenate([tree, rng.permutation(count)[:40].reshape(-1, 2)]).astype(np.int32)
    visit = rng.permutation(count).astype(np.int32)
    steps = eliminate(ends, rng.random(count) > 0.1, visit)[0]
    mixed = interleaved(steps, count)
    assert len(steps) > 4 * reduction.STEPS_AT_A_TIME and mixed.tolist() != steps.tolist()
    assert sorted(mixed.tolist()) == sorted(steps.tolist())
    gone_buses, gone_edges = set(), set()
    for own, near, far, first, second in mixed.tolist():
        assert not {near, far} & gone_buses and not {first, second} & gone_edges
        gone_buses.add(own)
        gone_edges.add(first)


@pytest.mark.parametrize("dtype", [bool, np.int8, np.int32, np.float64])
def test_gathering_equals_indexing(dtype):
    values = np.random.default_rng(0).uniform(0, 3, (50, 2)).astype(dtype)
    rows = np.array([[3, 0], [-1, 0], [49, 0], [3, 0]], np.int32)[:, 0]
    assert gather(values[:, 1], rows).tolist() == values[rows, 1].tolist()
