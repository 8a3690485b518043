"""RFC 8480: scripted node 9 asks, and our node 1 answers."""

import pytest

from node_agent.base.context import MAX_NEIGHBORS
from node_agent.wire import CELL_RX, CELL_SHARED, CELL_TX, Command, ReturnCode, parse_cells
from tests.conformance.bench import SFID, add, ask, places, request, response, start
from tests.conformance.passive import TIMEOUT_S

RC = ReturnCode
A, B, C, D = (3, 1), (5, 2), (7, 3), (9, 4)


@pytest.fixture
def net(tsch_network):
    return start(tsch_network, scripted=(8, 9))


def confirm(net, code, seqnum, *cells):
    assert net.scripted[9].send(response(code, seqnum, *cells, confirmation=True), to=1).acked


def count(net, seqnum, options=0):
    answer = ask(net, request(Command.COUNT, seqnum, options=options))
    assert (answer.code, answer.seqnum, len(answer.body)) == (RC.SUCCESS, seqnum, 2)
    return int.from_bytes(answer.body, "little")


def test_rfc8480_3_1_1_cells_wait_for_the_ack_of_the_response(net):
    net.drop(kind="ack", sender=9, times=1)
    ask(net, add(0, A))
    assert places(net, 1, 9) == []
    net.expect(kind="sixp", sender=1, acked=True)
    assert places(net, 1, 9) == [A]


@pytest.mark.parametrize("full", [False, True])
def test_a_confirmation_of_cells_not_on_offer_leads_to_clear(net, full):
    if full:
        ask(net, add(0, *[(slot, 0) for slot in range(1, 16)]), peer=8)
        ask(net, add(1, *[(slot, 0) for slot in range(16, 31)]), peer=8)
    assert bool(ask(net, add(0, count=1)).body) != full
    confirm(net, RC.SUCCESS, 0, (1000, 0))
    assert places(net, 1, 9) == []
    assert net.expect(kind="sixp", to=9).sixp.command == Command.CLEAR


@pytest.mark.parametrize(
    ("options", "tx_rx_shared"),
    [
        (CELL_TX, (False, True, False)),
        (CELL_RX, (True, False, False)),
        (CELL_TX | CELL_RX, (True, True, False)),
        (CELL_TX | CELL_SHARED, (False, True, True)),
        (CELL_RX | CELL_SHARED, (True, False, True)),
        (CELL_TX | CELL_RX | CELL_SHARED, (True, True, True)),
    ],
)
def test_rfc8480_3_2_3_options_are_mirrored(net, options, tx_rx_shared):
    ask(net, add(0, A, options=options))
    (cell,) = net.cells(1, neighbor=9)
    assert (cell.tx, cell.rx, cell.shared) == tx_rx_shared


@pytest.mark.parametrize("command", [Command.ADD, Command.DELETE, Command.RELOCATE])
@pytest.mark.parametrize("options", [0, CELL_SHARED])
def test_rfc8480_3_2_3_neither_tx_nor_rx_is_rc_err(net, command, options):
    moved = {"relocate": (B,)} if command == Command.RELOCATE else {}
    assert ask(net, request(command, 0, [A], options=options, **moved)) == response(RC.ERR, 0)


def test_rfc8480_3_3_1_partial_success_and_failure_are_rc_success(net):
    ask(net, add(0, A), peer=8)
    assert ask(net, add(0, A, B)) == response(RC.SUCCESS, 0, B)
    assert ask(net, add(1, A, (31, 0), (0, 0), count=1)) == response(RC.SUCCESS, 1)
    assert places(net, 1, 9) == [B]


@pytest.mark.parametrize(
    "wrong",
    [
        {"cells": [C]},
        {"cells": [D]},
        {"cells": [A], "options": CELL_RX},
        {"cells": [A], "count": 2},
        {"cells": [A, A]},
    ],
    ids=["unscheduled", "another's", "other options", "too few", "one twice"],
)
def test_rfc8480_3_3_2_a_wrong_list_is_rc_err_celllist(net, wrong):
    ask(net, add(0, D), peer=8)
    ask(net, add(0, A, B))
    assert ask(net, request(Command.DELETE, 1, **wrong)) == response(RC.ERR_CELLLIST, 1)
    assert (places(net, 1, 9), places(net, 1, 8)) == ([A, B], [D])


@pytest.mark.parametrize(
    ("moving", "candidates", "code"),
    [
        ((C,), [D], RC.ERR_CELLLIST),
        ((A, B), [D], RC.ERR_CELLLIST),
        ((A, A), [C, D], RC.ERR_CELLLIST),
        ((), [], RC.ERR),
    ],
)
def test_rfc8480_3_3_3_a_wrong_relocation_moves_nothing(net, moving, candidates, code):
    ask(net, add(0, A, B))
    assert ask(net, request(Command.RELOCATE, 1, candidates, relocate=moving)) == response(code, 1)
    assert places(net, 1, 9) == [A, B]


def test_rfc8480_3_2_3_count_selects_as_figure_8(net):
    ask(net, add(0, (30, 0)), peer=8)
    held, slots = {1: 1, 2: 2, 3: 3, 5: 4, 6: 5, 7: 6}, iter(range(1, 30))
    for seqnum, (options, number) in enumerate(held.items()):
        ask(net, add(seqnum, *[(next(slots), 0) for _ in range(number)], options=options))
    assert [count(net, 6 + options, options) for options in range(8)] == [21, 1, 2, 3, 15, 4, 5, 6]


def test_rfc8480_3_3_5_a_long_list_is_cut_to_one_frame(net):
    cells = [(slot, 0) for slot in range(1, 31)]
    ask(net, add(0, *cells[:15]))
    ask(net, add(1, *cells[15:]))
    first = ask(net, request(Command.LIST, 2, max_cells=100))
    rest = ask(net, request(Command.LIST, 3, offset=len(first.body) // 4, max_cells=100))
    assert (first.code, rest.code) == (RC.SUCCESS, RC.EOL)
    assert sorted(parse_cells(first.body + rest.body)) == cells


def test_rfc8480_3_3_7_signal_goes_to_the_scheduling_function(net):
    answer = ask(net, request(Command.SIGNAL, 0, payload=b"abc"))
    assert answer == response(RC.SUCCESS, 0, body=b"cba")


def test_an_unassigned_command_is_rc_err(net):
    assert ask(net, request(200, 0)) == response(RC.ERR, 0)


def test_rfc8480_3_4_2_another_sfid_is_rc_err_sfid(net):
    assert ask(net, add(5, A, sfid=7)) == response(RC.ERR_SFID, 5, sfid=7)
    assert count(net, 0) == 0  # 3.4.6: each scheduling function has its own SeqNum


def test_rfc8480_3_4_1_another_version_does_not_disturb_an_open_transaction(net):
    offered = parse_cells(ask(net, add(0, count=1)).body)
    assert ask(net, add(1, version=1)) == response(RC.ERR_VERSION, 1)
    confirm(net, RC.SUCCESS, 0, offered[0])
    assert places(net, 1, 9) == [offered[0]]


def test_rfc8480_3_4_6_2_a_request_in_place_of_the_confirmation_is_rc_err_seqnum(net):
    ask(net, add(0, count=1))
    assert ask(net, add(1, B)) == response(RC.ERR_SEQNUM, 0)


def test_rc_err_seqnum_in_a_confirmation_leads_to_clear(net):
    ask(net, add(0, A))
    ask(net, add(1, count=1))
    assert ask(net, response(RC.ERR_SEQNUM, 0, confirmation=True)).command == Command.CLEAR
    assert places(net, 1, 9) == []


def test_rfc8480_3_4_3_locked_cells_are_rc_err_locked(net):
    offered = parse_cells(ask(net, add(0, count=1)).body)
    assert ask(net, add(0, offered[0]), peer=8) == response(RC.ERR_LOCKED, 0)
    confirm(net, RC.SUCCESS, 0, offered[1])
    assert ask(net, add(1, offered[0]), peer=8) == response(RC.SUCCESS, 1, offered[0])


def test_rfc8480_3_4_3_no_room_for_another_neighbour_is_rc_err_busy(tsch_network):
    *others, last = range(100, 101 + MAX_NEIGHBORS)
    net = start(tsch_network, scripted=[*others, last], tsch__eb_period_s=3600, tsch__slot_ms=10)
    for peer in others:  # each leaves a 3-step transaction open
        net.scripted[peer].send(add(0, count=1), to=1)
        net.expect(kind="sixp", to=peer)
        if peer == others[0]:
            began = net.now
    assert net.now - began < TIMEOUT_S
    assert ask(net, add(0, A), peer=last) == response(RC.ERR_BUSY, 0)


def test_rfc8480_3_4_4_a_missing_confirmation_times_out(net):
    offered = parse_cells(ask(net, add(0, count=1)).body)
    acked = net.now
    (timeout,) = net.run_until(lambda: net.events("sixp_timeout"))
    assert timeout["t"] == pytest.approx(acked + TIMEOUT_S, abs=0.015)
    assert ask(net, add(0, offered[0]), peer=8) == response(RC.SUCCESS, 0, offered[0])
    assert places(net, 1, 9) == []


@pytest.mark.parametrize("code", [RC.RESET, RC.ERR])
def test_rfc8480_3_4_7_a_confirmation_with_an_error_adds_nothing(net, code):
    offered = parse_cells(ask(net, add(0, count=1)).body)
    confirm(net, code, 0, offered[0])
    assert places(net, 1, 9) == []
    assert ask(net, add(0, offered[0]), peer=8) == response(RC.SUCCESS, 0, offered[0])


@pytest.mark.parametrize("code", [RC.SUCCESS, RC.RESET, RC.ERR])
def test_rfc8480_3_4_6_any_confirmation_advances_the_seqnum(net, code):
    ask(net, add(0, count=1))
    confirm(net, code, 0)
    assert count(net, 1) == 0


@pytest.mark.parametrize(("given", "returned"), [(0, 0), (9, 2)], ids=["reset", "out of step"])
def test_rfc8480_3_4_6_2_an_unexpected_seqnum_is_rc_err_seqnum(net, given, returned):
    ask(net, add(0, A))
    ask(net, add(1, B))
    assert ask(net, add(given, C)) == response(RC.ERR_SEQNUM, returned)
    assert C not in places(net, 1, 9)


def test_rfc8480_3_4_6_departure_rc_err_seqnum_resets_the_link_at_once(net):
    ask(net, add(0, A))
    assert ask(net, add(9, B)).code == RC.ERR_SEQNUM
    assert count(net, 0) == 0


def test_rfc8480_3_4_6_2_a_response_out_of_retries_is_an_inconsistency(net):
    ask(net, add(0, A))
    net.scripted[9].acks = False
    ask(net, add(1, B))
    clear = net.expect(lambda frame: hasattr(frame.sixp, "command"), sender=1).sixp
    assert (clear.command, clear.sfid) == (Command.CLEAR, SFID)
    assert len(net.frames(sixp=response(RC.SUCCESS, 1, B))) == 1 + 4
    assert places(net, 1, 9) == []
