import itertools
import math

import networkx as nx
import pytest

from channel_broker.radio import build_medium
from orchestrator.errors import InputError
from orchestrator.scenario import load_scenario
from tests.support import case


def load(topology, **tables):
    return load_scenario({"topology": topology, **tables}, load_code=False)


def places(scenario):
    return {node.id: (node.x, node.y) for node in scenario.nodes}


def roots(scenario):
    return [node.id for node in scenario.nodes if node.root]


def disk_graph(scenario):
    points = places(scenario)
    graph = nx.empty_graph(points)
    pairs = itertools.combinations(points, 2)
    graph.add_edges_from((a, b) for a, b in pairs if math.dist(points[a], points[b]) <= 50)
    return graph


def test_line():
    scenario = load({"kind": "line", "count": 3, "spacing_m": 40})
    assert (places(scenario), roots(scenario)) == ({1: (0, 0), 2: (40, 0), 3: (80, 0)}, [1])


def test_chains_exactly_one_range_apart_are_linked():
    air = build_medium(
        load({"kind": "chains", "chains": 3, "hops": 2, "spacing_m": 50}).radio_spec()
    )
    reach = {node: air.reach(node, 11) for node in (1, 4, 5, 7)}
    assert reach == {1: (2, 4, 6), 4: (1, 5), 5: (4,), 7: (6,)}


def test_grid_counts_row_by_row_and_roots_the_centre():
    scenario = load({"kind": "grid", "rows": 3, "columns": 5, "spacing_m": 10})
    assert (places(scenario)[7], roots(scenario)) == ((10, 10), [8])
    ten = load({"kind": "grid"})
    assert [places(ten)[root] for root in roots(ten)] == [(120, 120)]


def test_the_large_grid_has_a_root_amid_each_8_by_8_block():
    scenario = load_scenario("large", load_code=False)
    centres = [30 * (8 * block + 3) for block in range(4)]
    assert {places(scenario)[n] for n in roots(scenario)} == set(
        itertools.product(centres, centres)
    )


@pytest.mark.parametrize(("rows", "columns"), [(1, 7), (7, 1), (3, 4), (5, 2)])
def test_a_grid_has_as_many_roots_as_asked(rows, columns):
    for count in range(1, rows * columns + 1):
        grid = {"kind": "grid", "rows": rows, "columns": columns, "roots": count}
        assert len(roots(load(grid))) == count


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("chosen", [1, 3, [7]])
def test_random_nodes_all_reach_a_root(seed, chosen):
    area = {"width_m": 600, "height_m": 200}
    scenario = load({"kind": "random", "count": 25, "roots": chosen, **area}, seed=seed)
    assert all(
        part & set(roots(scenario)) for part in nx.connected_components(disk_graph(scenario))
    )
    assert all(0 <= x <= 600 and 0 <= y <= 200 for x, y in places(scenario).values())


@pytest.mark.parametrize("model", ["logistic", "pister-hack"])
def test_random_nodes_are_connected_under_the_chosen_model(model):
    topology = {"kind": "random", "count": 15, "width_m": 700, "height_m": 700}
    air = build_medium(load(topology, radio={"model": model}).radio_spec())
    graph = nx.empty_graph(range(1, 16))
    graph.add_edges_from(pair for pair in itertools.combinations(graph, 2) if air.prr(*pair) >= 0.5)
    assert nx.is_connected(graph)


def test_a_hopeless_area_is_refused():
    with pytest.raises(InputError, match="make width_m and height_m smaller"):
        load({"kind": "random", "width_m": 100_000, "height_m": 100_000})


def test_placement_follows_the_seed_unless_it_has_its_own():
    free, fixed = {"kind": "random"}, {"kind": "random", "seed": 1}
    assert places(load(free, seed=1)) == places(load(fixed, seed=2)) != places(load(free, seed=2))


def test_roots_and_amendments():
    amend = [{"id": 1, "parent": 2, "rate_ppm": 5, "external": True, "drift_ppm": -7}]
    first, second = load({"kind": "line", "count": 2, "roots": [2]}, node=amend).nodes
    assert (first.root, first.parent, first.rate_ppm, first.external) == (False, 2, 5, True)
    assert (first.drift_ppm, second.root, second.rate_ppm) == (-7, True, 0)


def test_each_node_draws_its_own_drift():
    few, many = (load({"kind": "line", "count": n}, clock={"drift_ppm": 40}) for n in (5, 200))
    drifts = [node.drift_ppm for node in many.nodes]
    assert drifts[:5] == [node.drift_ppm for node in few.nodes]
    assert drifts[0] == 0
    assert -40 <= min(drifts) < -36
    assert 36 < max(drifts) <= 40


def test_neighbours_that_cannot_be_had_are_refused(monkeypatch):
    monkeypatch.setattr("orchestrator.scenario.layouts._DRAWS_IN_TURN", 100)
    topology = {"kind": "random", "min_neighbors": 2, "min_prr": 1}
    with pytest.raises(InputError, match="gave node 2 too few good links; lower min_neighbors"):
        load(topology, radio={"model": "logistic"})


def test_no_node_may_have_the_hosts_address():
    with pytest.raises(InputError, match=r"node 3 has eui64 .*, which gives the host's address"):
        load_scenario(case("host-address.toml"))
