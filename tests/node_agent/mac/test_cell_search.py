"""The search for a frame's cell, against walking the schedule slot by slot."""

import itertools
from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st

from node_agent.mac.cell import Cell
from node_agent.mac.cell_search import CellSearch
from node_agent.mac.queues import Outgoing
from node_agent.mac.schedule import Schedule
from tests.node_agent.wire.values import examples

LENGTHS = 4, 6, 31
FRAME = Outgoing("data", 1)

asns = st.integers(0, 200)
cell_lists = st.lists(
    st.builds(
        lambda handle, slot, shared: Cell(
            handle, slot % LENGTHS[handle], 0, tx=True, shared=shared
        ),
        st.integers(0, 2),
        st.integers(0, 30),
        st.booleans(),
    ),
    min_size=1,
    max_size=5,
)


def search_in(cells):
    schedule = Schedule()
    for handle, length in enumerate(LENGTHS):
        schedule.add_slotframe(handle, length)
    return CellSearch(schedule, SimpleNamespace(tx_cells=lambda _: cells), [11], {})


def walk(cells, asn):
    """Each cell as it comes round, the lower handle first."""
    for at in itertools.count(asn):
        for cell in sorted(cells, key=lambda cell: cell.slotframe):
            if at % LENGTHS[cell.slotframe] == cell.slot:
                yield at, cell


@examples(200)
@given(cell_lists, asns, asns, asns)
def test_a_frame_takes_the_first_cell_that_its_backoff_allows(cells, asn, backoff_until, limit):
    at, cell = next(
        (at, cell) for at, cell in walk(cells, asn) if at >= backoff_until or not cell.shared
    )
    search = search_in(cells)
    search.begin(limit)
    search.offer(FRAME, 0, asn, backoff_until)
    if at < limit:
        assert (search.frame, search.asn, search.cell) == (FRAME, at, cell)
    else:
        assert search.frame is None
    assert search.earliest(FRAME, asn, limit) == min(limit, next(walk(cells, asn))[0])


@examples(200)
@given(cell_lists, asns, st.integers(0, 40))
def test_a_backoff_counts_a_slot_once_however_many_cells_it_holds(cells, asn, count):
    slots = (at for at, _ in itertools.groupby(at for at, _ in walk(cells, asn)))
    passed = [asn - 1, *itertools.islice(slots, count)]
    assert search_in(cells).skip(cells, asn, count) == passed[-1] + 1
