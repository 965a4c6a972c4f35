"""Trips as map matching leaves them, and turns, against the walks and angles that they were made from."""

from itertools import pairwise

import numpy as np
import pytest
from helpers import grid_edges
from hypothesis import given
from hypothesis import strategies as st

from fyinv.networks.roads import Roads
from fyinv.networks.trips import Matcher, UnmatchedError
from fyinv.networks.turns import TURN_FEATURES, find_turns

STREETS = [(str(a), str(b)) for a, b in grid_edges(4, 4)]
LINKS = STREETS + [street[::-1] for street in STREETS]
ROADS = Roads.of(
    {
        "from": [tail for tail, _ in LINKS],
        "to": [head for _, head in LINKS],
        "ids": [f"s{k}" for k in range(len(STREETS))] * 2,
        "lengths": np.ones(len(LINKS)),
        "measure": "km",
    }
)


def wander(rng, steps):
    links = [int(rng.integers(len(LINKS)))]
    while len(links) < steps:
        onward = np.flatnonzero((ROADS.tails == ROADS.heads[links[-1]]) & (ROADS.heads != ROADS.tails[links[-1]]))
        links.append(int(rng.choice(onward)))
    return links


@given(seed=st.integers(0, 10_000), turns=st.booleans())
def test_stuttered_walks_are_recovered_and_their_loops_cut(seed, turns):
    rng, matcher = np.random.default_rng(seed), Matcher(ROADS, turns)
    links = wander(rng, 12)
    nodes = ROADS.nodes_along(links)
    by_node = matcher.along_nodes(nodes.repeat(rng.integers(1, 3, 13)).tolist())
    by_edge = matcher.along_edges((np.array(links) % len(STREETS)).repeat(rng.integers(1, 3, 12)).tolist())
    assert by_node.driven == by_edge.driven == links
    assert not by_node.gaps and not by_edge.gaps
    simple = by_node.simple
    assert all(ROADS.heads[a] == ROADS.tails[b] for a, b in pairwise(simple)) and set(simple) <= set(links)
    marks = simple if turns else [nodes[0], *ROADS.heads[simple]]
    assert len(set(marks)) == len(marks)
    assert [marks[0], marks[-1]] == ([links[0], links[-1]] if turns else [nodes[0], nodes[-1]])


def test_short_gaps_are_bridged_and_a_street_can_be_driven_there_and_back():
    matcher, node = Matcher(ROADS, True), lambda *place: ROADS.nodes.index(str(place))
    straight = matcher.along_nodes([node(0, k) for k in range(4)]).driven
    assert matcher.along_nodes([node(0, 0), node(0, 3)])[::3] == (straight, True)
    assert matcher.along_edges(straight[::2])[::3] == (straight, True)
    with pytest.raises(UnmatchedError, match="gap"):
        matcher.along_nodes([node(0, 0), node(3, 3)])
    spur = matcher.along_nodes([node(0, 0), node(0, 1), node(1, 1), node(0, 1), node(0, 2)]).driven
    assert matcher.along_edges([link % len(STREETS) for link in spur])[::3] == (spur, False)


@pytest.mark.parametrize(("origin", "unit"), [((5e5, 6e6), (100, 100)), ((10, 60), (0.002, 0.001))], ids=["m", "deg"])
def test_turns_are_told_by_their_true_angles(origin, unit):
    headings = {0: None, 35: None, 45: "left_turn", 150: "left_turn", -45: "right_turn", -175: "u_turn"}
    radians = np.radians(list(headings))
    places = origin + unit * np.vstack([(-1, 0), (0, 0), np.column_stack([np.cos(radians), np.sin(radians)])])
    before, after, kinds = find_turns(np.array([0] + [1] * 6), np.arange(1, 8), places)
    assert (before.tolist(), after.tolist()) == ([0] * 6, list(range(1, 7)))
    assert kinds.tolist() == [[name in (kind, "link") for name in TURN_FEATURES] for kind in headings.values()]
