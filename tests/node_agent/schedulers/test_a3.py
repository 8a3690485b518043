"""A3 against the rules and the formula of its authors' code."""

import random

import pytest

from node_agent.schedulers.a3 import A3Settings, RxLoad, TxLoad, mix, zone_order
from orchestrator import InputError, load_scenario
from tests.support import emulate, events, line

HOPPING = [17, 23, 15, 25, 19, 11, 13, 21]
SHIFTS = [0, 4, 2, 6, 1, 5, 3, 7]
DEFAULTS = A3Settings()  # a slotframe has the weight 0.02 + 40 / 1000 = 0.06


def cells_after(load, slotframes, known, succeeded):
    """Its cells after each slotframe, in which these shares of them were known and succeeded."""
    history = []
    for asfn in range(slotframes):
        load.count(asfn, known * load.cells, succeeded * load.cells)
        load.advance(asfn + 1)
        history.append(load.cells)
    return history


def with_cells(kind, cells):
    load = kind(DEFAULTS, 0)
    load.cells = cells
    return load


def test_the_hash_by_hand():
    assert mix(1) == 1 ^ 8
    assert mix(0x401) == 0x401 ^ 0x2 ^ 0x2008 ^ 0x20  # from node 2 to node 1
    assert mix(0x10000) == 0x10001 ^ 0x80 ^ 0x80000 ^ 0x800
    assert mix(0x80000000) == 0x80008000 ^ 0x400000 ^ 0x4000000  # the shift to the left overflows


def test_later_cells_halve_the_gaps():
    assert [zone_order(zones) for zones in (1, 2, 4, 8)] == [[0], [0, 1], [0, 2, 1, 3], SHIFTS]


def test_under_full_load_the_receiver_doubles_its_cells_before_the_sender():
    # 0.5 x 0.94^k < 0.25 from k = 12. The average is then 0.381, and 0.619 x 0.94^k from k = 15.
    assert cells_after(TxLoad(DEFAULTS, 0), 27, 1, 1) == [1] * 11 + [2] * 15 + [4]
    # With the weight 0.072, 0.5 x 0.928^k < 0.35 from k = 5.
    assert cells_after(RxLoad(DEFAULTS, 0), 5, 1, 1) == [1] * 4 + [2]


def test_with_no_load_the_sender_halves_its_cells_before_the_receiver():
    # 0.5 x 0.94^k is under 0.36 from k = 6, and under 0.29 from k = 9.
    assert cells_after(with_cells(TxLoad, 4), 6, 0, 0) == [4] * 5 + [2]
    assert cells_after(with_cells(RxLoad, 4), 9, 1, 0) == [4] * 8 + [2]


@pytest.mark.parametrize("kind", [TxLoad, RxLoad])
def test_a_link_keeps_between_one_cell_and_one_in_each_zone(kind):
    assert cells_after(kind(DEFAULTS, 0), 200, 1, 1)[-100:] == [8] * 100
    assert cells_after(with_cells(kind, 8), 200, kind is RxLoad, 0)[-100:] == [1] * 100


def test_a_sender_whose_attempts_fail_gives_up_half_of_its_cells():
    # 2 x 0.4 x 0.94^k < 1 - 0.5 x 0.94^k from k = 5. Both averages then begin again.
    assert cells_after(with_cells(TxLoad, 4), 10, 1, 0) == [4] * 4 + [2] * 5 + [1]


def test_collisions_leave_the_receivers_estimate_as_it_was():
    load = with_cells(RxLoad, 4)
    assert cells_after(load, 50, 0, 0) == [4] * 50 and load.use == 0.5
    load.count(50, 2, 1)  # one frame, one idle cell and two collisions: (1 + 2 x 0.5) / 4
    load.count(51, 3, 0)  # three idle cells and one collision: 0.5 / 4
    load.advance(52)
    assert load.use == pytest.approx(0.94 * 0.5 + 0.06 * 0.125)


@pytest.mark.parametrize("kind", [TxLoad, RxLoad])
@pytest.mark.parametrize("unicast", [8, 40, 200])
def test_the_cells_never_change_while_the_node_sleeps(kind, unicast):
    rng, load = random.Random(1), kind(A3Settings(unicast=unicast), 0)
    steady_until = changes = 0
    for asfn in range(3000):
        if asfn % 20 == 0:
            known, succeeded = rng.choice([(0, 0), (1, 0), (1, 1), (1, 1), (0.5, 0.5)])
        steady_until, before = max(steady_until, asfn + load.steady_for()), load.cells
        load.count(asfn, int(known * before), int(succeeded * before))
        load.advance(asfn + 1)
        if load.cells != before:
            assert asfn + 1 >= steady_until
            changes += 1
    assert changes > 5


def test_the_cells_follow_the_load_and_every_frame_is_in_one(tmp_path):
    """A slotframe lasts 0.6 s, so 250 packets a minute use 0.625 of 4 cells."""
    rates = [{"at_s": 100, "rate_ppm": 250}, {"at_s": 200, "rate_ppm": 5}]
    scenario = {"warmup_s": 90, "duration_s": 170, "drain_s": 10, "topology": line(2)}
    scenario |= {"traffic": {"rate_ppm": 5}, "event": [{"action": "rate", **e} for e in rates]}
    emulate(scenario, {"scheduler.name": "a3", "scheduler.a3.eb": 41}, tmp_path)

    def count(node, tx, at_s):
        shown = [
            e for e in events(tmp_path, "schedule") if (e["node"], e["slotframe"]) == (node, 2)
        ]
        return sum(cell["tx"] == tx for cell in [e for e in shown if e["t"] < at_s][-1]["cells"])

    assert [count(2, True, at_s) for at_s in (99, 199, 270)] == [1, 4, 1]
    assert [count(1, False, at_s) for at_s in (99, 270)] == [1, 1] and count(1, False, 199) >= 4
    assert count(1, True, 199) == count(2, False, 199) == 1
    used = set()
    for frame in (e for e in events(tmp_path, "tx") if e["cell"] == "data"):
        asfn, slot = divmod(frame["asn"], 40)
        link = 512 * frame["node"] + frame["to"] + asfn
        index = SHIFTS.index((slot // 5 - mix(link)) % 8)
        assert slot % 5 == mix(link) % 5
        assert frame["channel"] == HOPPING[(frame["asn"] + 1 + mix(link + 65536 * index) % 7) % 8]
        used.add(index)
    assert used >= {0, 1, 2, 3}


@pytest.mark.parametrize(
    ("table", "message"),
    [({"zones": 5}, "zones must be 1, 2, 4"), ({"unicast": 23}, "unicast must be a multiple")],
)
def test_the_zones_must_divide_the_slotframe(table, message):
    with pytest.raises(InputError, match=f"scheduler.a3.{message}"):
        load_scenario({"topology": line(2), "scheduler": {"name": "a3", "a3": table}})
