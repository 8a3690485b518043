"""The Wireshark plug-in, run by tshark."""

import subprocess
import sys

import pytest

from node_agent import wire as w
from tests.node_agent.wire.oracle import write_pcap
from tests.orchestrator.decode.samples import eb
from tests.support import TSHARK_OPTIONS, shared, tshark

pytestmark = pytest.mark.wire

A, B, C = (bytes([2, 0, 0, 0, 0, 0, 0, node]) for node in (2, 1, 3))
FIELDS = ["eb.rx_channel", "eb.tx_channel", "eb.broadcast_cells", "dio.l_rx", "dio.children"]
FIELDS += ["ask_channel", "ask_channel.request_in", "ask_channel.offset", "cell_kind", "bad_length"]
FIELDS += ["dio.rx_channel", "dio.tx_channel", "cells_needed", "dio.paused"]
FIELDS += ["eb.rank", "eb.branch_load", "dio.call"]


@pytest.fixture(scope="module")
def options(tmp_path_factory):
    path = tmp_path_factory.mktemp("lua") / "gt-tsch.lua"
    path.write_bytes(
        subprocess.check_output([sys.executable, "-m", "orchestrator", "decode", "--lua"])
    )
    return (*TSHARK_OPTIONS, "-X", f"lua_script:{path}")


def dio(*options):
    src, dst = b"\xfe\x80" + bytes(6) + w.interface_id(A), w.ALL_RPL_NODES
    message = w.emit_icmpv6(w.Dio(0, 0, 256, 0, src, options=options), src, dst)
    (payload,) = w.encode_lowpan(w.Datagram(src, dst, w.ICMPV6, message), A, w.BROADCAST, 100, 0)
    return w.Frame(w.FrameType.DATA, 1, w.BROADCAST, A, 0xABCD, payload=payload)


def sixp(src, dst, message):
    return w.Frame(w.FrameType.DATA, 1, dst, src, 0xABCD, payload_ies=(w.SixpIE(message.emit()),))


CASES = [
    (sixp(A, B, w.SixpRequest(9, 0xF0, 4, payload=bytes(2))), {"ask_channel": 0}),
    (sixp(C, B, w.SixpRequest(w.Command.COUNT, 0xF0, 4, metadata=2)), {}),
    (sixp(B, C, w.SixpResponse(0, 0xF0, 4, b"\5\0")), {}),
    (
        sixp(B, A, w.SixpResponse(0, 0xF0, 4, b"\3\0")),
        {"ask_channel": 1, "ask_channel.request_in": 1, "ask_channel.offset": 3},
    ),
    (sixp(A, B, w.SixpRequest(w.Command.COUNT, 0xF0, 4)), {}),
    (sixp(B, A, w.SixpResponse(0, 0xF0, 4, b"\5\0")), {}),
    (sixp(C, B, w.SixpRequest(9, 0xF1, 5, payload=bytes(2))), {"ask_channel": 0}),
    (
        sixp(B, C, w.SixpResponse(0, 0xF1, 5, b"\xff\xff")),
        {"ask_channel": 1, "ask_channel.request_in": 7, "ask_channel.offset": 0xFFFF},
    ),
    (sixp(A, B, w.SixpRequest(9, 0x00, 6)), {}),
    (sixp(A, B, w.SixpRequest(w.Command.ADD, 0xF0, 7, metadata=2)), {"cell_kind": 2}),
    (
        sixp(A, B, w.SixpRequest(w.Command.RELOCATE, 0xF1, 8, metadata=3)),
        {"cell_kind": 3, "cells_needed": 0},
    ),
    (
        sixp(A, B, w.SixpRequest(w.Command.ADD, 0xF1, 9, metadata=0x0502)),
        {"cell_kind": 2, "cells_needed": 5},
    ),
    (sixp(A, B, w.SixpRequest(w.Command.DELETE, 0xF1, 10, metadata=2)), {"cell_kind": 2}),
    (
        eb(w.VendorIE(0x123456, b"abc"), w.VendorIE(0x024754, b"\2\xff\4")),
        {"eb.rx_channel": 2, "eb.tx_channel": 255, "eb.broadcast_cells": 4},
    ),
    (
        eb(w.VendorIE(0x024754, b"\2\5\3\x80\1\x60\0")),
        {"eb.rx_channel": 2, "eb.tx_channel": 5, "eb.broadcast_cells": 3}
        | {"eb.rank": 384, "eb.branch_load": 96},
    ),
    (eb(w.VendorIE(0x024754, b"\2")), {"bad_length": 1}),
    (dio(w.UnknownOption(0xF2, b"\1\x80")), {"dio.call": 384}),
    (dio(w.UnknownOption(0xF2, b"\1")), {"bad_length": 1}),
    (
        dio(w.UnknownOption(0xF1, b"abc"), w.UnknownOption(0xF0, b"\1\2\3")),
        {"dio.l_rx": 258, "dio.children": 3},
    ),
    (dio(w.UnknownOption(0xF0, b"\0\0\xff")), {"dio.l_rx": 0, "dio.children": 255}),
    (
        dio(w.UnknownOption(0xF0, b"\0\7\2\4\xff")),
        {"dio.l_rx": 7, "dio.children": 2, "dio.rx_channel": 4, "dio.tx_channel": 255},
    ),
    (
        dio(w.UnknownOption(0xF0, b"\0\0\2"), w.UnknownOption(0xF1, b"")),
        {"dio.l_rx": 0, "dio.children": 2, "dio.paused": 1},
    ),
    (dio(w.UnknownOption(0xF0, b"")), {"bad_length": 1}),
    (dio(w.UnknownOption(0xF0, bytes(4))), {"bad_length": 1}),
]


@pytest.mark.parametrize("passes", [(), ("-2",)])
def test_gt_tschs_fields_are_named(tmp_path, options, passes):
    capture = write_pcap(tmp_path / "a.pcap", [frame.emit() for frame, _ in CASES])
    names = [f"gt_tsch.{name}" for name in FIELDS]
    rows = tshark(capture, "_ws.lua.error", *names, options=(*options, *passes))
    for (error, *values), (frame, expected) in zip(rows, CASES, strict=True):
        shown = {name: int(value) for name, value in zip(FIELDS, values, strict=True) if value}
        assert (error, shown) == ("", expected), frame


def test_another_stacks_use_of_the_same_sfid_is_left_alone(options):
    capture = shared("reference/contiki-ng-6p.pcap")
    rows = tshark(capture, "gt_tsch", "_ws.lua.error", where="wpan.6top", options=options)
    assert rows == [["", ""]] * 25


def test_a_run_of_gt_tsch_plus_is_read_in_full(tsch_network, tmp_path, options):
    settings = {"scheduler.name": "gt-tsch-plus", "warmup_s": 0, "traffic.rate_ppm": 300}
    net, capture = tsch_network(2, settings), tmp_path / "plus.pcap"
    net.run(120)
    net.save_capture(capture)

    def shown(where, *names):
        return tshark(capture, *names, where=where, options=options)

    assert shown("_ws.lua.error || gt_tsch.bad_length", "frame.number") == []
    # The child sends where the root listens, and the root sends to nobody.
    (channel,) = {cell.channel for cell in net.cells(2, kind="data")}
    dios = shown("gt_tsch.dio.l_rx", "gt_tsch.dio.rx_channel", "gt_tsch.dio.tx_channel")
    assert [str(channel), "255"] in dios and str(channel) in [tx for _, tx in dios]
    adds = shown("wpan.6top_type == 0 && wpan.6top_code == 1", "gt_tsch.cells_needed")
    # 300 packets a minute are 2.4 in a slotframe of 480 ms.
    assert max(int(needed) for (needed,) in adds) >= 3
