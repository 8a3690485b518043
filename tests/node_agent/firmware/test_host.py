"""One firmware node, with the test in the broker's place. `mote.c` says what to expect."""

import ctypes
import gc
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from node_agent.firmware import FirmwareError, FirmwareHost, Image
from node_agent.wire import Frame, FrameType, Mlme, Synchronization, compute_fcs
from tests.node_agent.firmware.motes import ENDLESS_LOOP, SEGFAULT, TSCH, build
from tests.support import PROJECT, program

HOPPING = TSCH["hopping"]
ROOT = bytes.fromhex("0001000100010001")


class Bench:
    def __init__(self, node=2, seed=1, hang_s=3, **macros):
        self.host = FirmwareHost(Image(build(**macros).read_bytes()), hang_s)
        self.lines, self.late_us = [], 0
        settings = {"id": node, "seed": seed, "tsch": TSCH, "network": {"pan_id": 0xABCD}}
        settings |= {"startup_s": 0, "debugged": False}
        settings["eui64s"] = [(node, ":".join([f"00:{node:02x}"] * 4))]
        self.wake(type="boot", slot=0, settings=settings)

    def wake(self, **message):
        self.plan = self.host.wake(message)
        self.lines += [(event["t"], event["text"]) for event in self.plan.get("events", ())]
        self.late_us += self.plan.get("adjust_us", 0)
        return self.plan

    def play(self, until, stop_at_tx=False):
        """The slots before `until`, in which nobody answers."""
        while True:
            timer, tx = self.plan.get("timer", until), self.plan.get("tx", {"slot": until})
            if timer <= tx["slot"] and timer < until:
                self.wake(type="timer", slot=timer)
            elif tx["slot"] < until and not stop_at_tx:
                self.wake(type="sent", slot=tx["slot"], ack=None)
            else:
                return tx

    def channel_at(self, slot):
        listen = self.plan["listen"]
        if "scan" in listen:
            return listen["scan"][0]
        for length, cells in listen.get("slotframes", ()):
            asn = slot + listen["asn_offset"]
            if (offset := dict(cells).get(asn % length)) is not None:
                return listen["hopping"][(asn + offset) % len(listen["hopping"])]
        return None

    def hear(self, slot, data, offset_us=0, rssi=-60):
        self.play(slot)
        if self.plan.get("timer") == slot:
            self.wake(type="timer", slot=slot)
        channel = self.channel_at(slot)
        assert channel is not None
        return self.wake(
            type="received", slot=slot, data=data, channel=channel, rssi=rssi, offset_us=offset_us
        )

    def join(self, offset_us=0):
        """The slot number is the ASN."""
        self.hear(14, eb(14), offset_us)
        return self

    def printed(self, start):
        return [line for line in self.lines if line[1].startswith(start)]


def eb(asn):
    ies = (Mlme((Synchronization(asn, 0),)),)
    return Frame(FrameType.BEACON, None, b"\xff\xff", ROOT, 0xABCD, payload_ies=ies).emit()


@pytest.mark.parametrize("macros", [{}, {"JNI": 1}, {"WITH_HEAP": 1}])
@pytest.mark.parametrize("offset_us", [0, 3000, -4000, 73_000, -73_000])
def test_a_mote_that_joins_listens_in_the_slots_of_the_eb_s_sender(offset_us, macros):
    """However far apart their clocks were."""
    bench = Bench(**macros).join(offset_us)
    heard = {}
    for slot in range(30, 90):
        bench.play(slot + 1)
        heard[slot] = bench.channel_at(slot)
    assert heard == {asn: None if asn % 7 else HOPPING[asn % 4] for asn in range(30, 90)}
    assert bench.late_us == offset_us


def test_a_frame_reaches_the_mote_with_its_offset_and_strength():
    bench = Bench().join()
    bench.hear(42, eb(42), offset_us=-321, rssi=-77.4)
    assert [text for _, text in bench.printed("EB")] == ["EB 1: -321 us late, -77 dBm"]
    assert bench.late_us == -321


@pytest.mark.parametrize(
    ("data", "offset_us"),
    [(eb(42)[:-2] + b"\0\0", 0), (eb(42), 1101), (eb(42), -1101), (b"\0\0", 0), (b"\1", 0)],
)
def test_a_damaged_frame_or_one_outside_the_window_is_not_heard(data, offset_us):
    bench = Bench().join()
    bench.hear(42, data, offset_us)
    bench.hear(49, eb(49))
    assert [text for _, text in bench.printed("EB")] == ["EB 1: 0 us late, -60 dBm"]


@pytest.mark.parametrize("macros", [{}, {"WITH_CCA": 1}])
def test_a_frame_is_planned_with_its_fcs_and_repeated_until_its_ack_comes(macros):
    bench = Bench(**macros).join()
    tx = bench.play(200, stop_at_tx=True)
    assert (tx["slot"], tx["channel"]) == (105, HOPPING[105 % 4])  # the first cell after 1 s
    assert bench.channel_at(105) is None
    frame = Frame.parse(tx["data"])
    assert (frame.dst, frame.src) == (ROOT, bytes.fromhex("0002000200020002"))
    bench.wake(type="sent", slot=105, ack=None)
    again = bench.play(200, stop_at_tx=True)
    assert again["data"] == tx["data"]
    bench.wake(
        type="sent", slot=again["slot"], ack=Frame(FrameType.ACK, frame.seq).emit(), rssi=-60
    )
    assert [text for _, text in bench.printed("acked")] == ["acked 0"]
    assert bench.play(200, stop_at_tx=True) == {"slot": 200}


def test_the_mote_s_ack_comes_with_the_answer_to_the_frame():
    bench = Bench().join()
    own = bytes.fromhex("0002000200020002")
    data = Frame(FrameType.DATA, 9, own, ROOT, 0xABCD, ack_request=True, payload=b"\0\7").emit()
    ack = bench.hear(35, data, offset_us=-5)["ack"]
    assert ack[:-2] == bytes([0x02, 0x22, 9, 0x02, 0x0F, 5, 0])
    assert ack[-2:] == compute_fcs(ack[:-2])


def test_a_line_has_its_true_time_and_leaves_only_once_that_has_passed():
    bench = Bench().join()
    bench.play(301)
    assert bench.printed("made") == [(1.0, "made 0"), (2.0, "made 1")]
    bench.wake(type="report", slot=301)
    assert bench.printed("made")[2:] == [(3.0, "made 2")]


def test_a_line_from_beyond_the_end_of_the_run_is_dropped():
    bench = Bench().join()
    bench.play(100)
    bench.wake(type="report", slot=100)
    assert bench.printed("made") == []


def test_what_is_printed_in_a_future_that_a_frame_undoes_is_dropped():
    """Left alone, the mote would pick another channel after 1 s."""
    alone, joined = Bench(), Bench()
    joined.hear(98, eb(98))
    for bench in alone, joined:
        bench.play(150)
    assert len(alone.printed("scanning")) == 2
    assert len(joined.printed("scanning")) == 1


def test_a_wake_before_the_timer_changes_nothing():
    calm, disturbed = Bench().join(), Bench().join()
    for slot in range(20, 100, 3):
        disturbed.play(slot)
        disturbed.wake(type="timer", slot=slot)
        assert disturbed.channel_at(slot) == (None if slot % 7 else HOPPING[slot % 4])
    for bench in calm, disturbed:
        bench.play(300)
    assert disturbed.lines == calm.lines
    assert disturbed.play(400, stop_at_tx=True) == calm.play(400, stop_at_tx=True)


def test_lines_are_whole_and_cannot_steer_a_terminal():
    bench = Bench(FAULT=r'print("b\033[2J\xff\té\r\na")', FAULT_MS=1000).join()
    bench.play(250)
    assert bench.printed("b")[:1] == [(1.0, "b\\x1b[2J\\xff\té")]
    assert bench.printed("a") == [(2.0, "amade 1")]


def test_motes_share_no_random_numbers_with_each_other_or_with_the_program():
    def ebs(*others):
        bench, slots = Bench(node=1), []
        while (tx := bench.play(500, stop_at_tx=True))["slot"] < 500:
            slots.append(tx["slot"])
            bench.wake(type="sent", slot=tx["slot"], ack=None)
            for other in others:
                other.play(tx["slot"])
        return slots

    libc = ctypes.CDLL(None)
    libc.srand(5)
    expected = libc.rand()
    libc.srand(5)
    assert ebs() == ebs(Bench(node=1, seed=2)) != []
    assert libc.rand() == expected


def test_each_node_and_each_seed_has_other_random_numbers():
    benches = [Bench(node=node, seed=seed) for node in (2, 3) for seed in (1, 2)]
    for bench in benches:
        bench.play(5)
    assert len({bench.printed("node")[0][1].split()[-1] for bench in benches}) == 4


@pytest.mark.parametrize(
    ("macros", "words"),
    [
        ({"SLOT_US": 15000}, r"slot length: set tsch.slot_ms = 15 \(it is 10\)"),
        ({"HOPPING": "11,12"}, r"hopping sequence: set tsch.hopping = \[11, 12\]"),
        ({"PAN": "0x81a5"}, r"PAN: set network.pan_id = 0x81a5 \(it is 0xabcd\)"),
    ],
)
@pytest.mark.parametrize("node", [1, 2])
def test_firmware_for_another_network_is_refused_at_boot_with_the_key_to_set(macros, words, node):
    with pytest.raises(FirmwareError, match=words):
        Bench(node, **macros)


def test_without_rollback_another_hopping_sequence_shows_on_joining():
    bench = Bench(HOPPING="11,12", WITH_HEAP=1)
    with pytest.raises(FirmwareError, match=r"set tsch.hopping = \[11, 12\]"):
        bench.join().play(30)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (SEGFAULT, "crashed at 3.000 s: its firmware got SIGSEGV"),
        ("abort()", "crashed at 3.000 s: its firmware got SIGABRT"),
        (ENDLESS_LOOP, "hangs at 3.000 s: its firmware has not yielded in 0.2 s of CPU time"),
    ],
)
def test_a_crash_or_a_hang_is_told_with_the_last_lines(fault, words):
    handler = signal.getsignal(signal.SIGVTALRM)
    bench = Bench(hang_s=0.2, FAULT=f'print("half a line"); {fault}').join()
    with pytest.raises(FirmwareError, match=words) as failure:
        bench.play(400)
    assert str(failure.value).endswith("\n  made 1\n  made 2\n  half a line")
    assert bench.lines[-1] == (3.0, "half a line")
    assert signal.getsignal(signal.SIGVTALRM) == handler


def test_a_crash_in_a_future_that_a_frame_undoes_is_no_crash():
    bench = Bench(FAULT=f"if (!*heard) {SEGFAULT}", FAULT_MS=1000).join()
    bench.hear(91, eb(91))
    bench.play(250)
    assert len(bench.printed("made")) == 2


def test_a_crash_after_the_end_of_the_run_is_no_crash():
    bench = Bench(FAULT=SEGFAULT).join()
    bench.play(300)
    assert bench.wake(type="report", slot=300) == {"type": "plan"}


def test_a_crash_in_the_last_slot_is_told():
    bench = Bench(FAULT=SEGFAULT).join()
    bench.play(301)
    with pytest.raises(FirmwareError, match="SIGSEGV"):
        bench.wake(type="report", slot=301)


def test_a_library_too_damaged_to_yield_ends_the_process_with_the_same_words():
    program("cc")
    code = (
        "from tests.node_agent.firmware.test_host import Bench, SEGFAULT\n"
        "Bench(FAULT=f'running = 0; {SEGFAULT}').join().play(400)"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=PROJECT, capture_output=True, text=True)
    assert done.returncode == 1
    assert done.stderr.startswith("error: node 2 crashed at 3.000 s: its firmware got SIGSEGV")
    assert done.stderr.endswith("made 2\n")


def test_a_mote_that_is_dropped_leaves_nothing_in_the_process():
    def held():
        gc.collect()
        copies = Path("/proc/self/maps").read_text().count("memfd:firmware")
        return copies, len(list(Path("/proc/self/fd").iterdir()))

    before = held()
    bench = Bench()
    assert held() > before
    del bench
    assert held() == before


def test_a_scan_that_changes_channel_before_a_slot_s_frame_hears_that_slot_there():
    """The mote changes channel 1 ms into every hundredth slot."""
    bench, planned = Bench(), []
    for slot in range(0, 1000, 100):
        bench.play(slot + 1)
        planned.append(bench.channel_at(slot))
    bench.play(1000)
    assert planned == [int(text.split()[1]) for _, text in bench.printed("scanning")]
    assert len(set(planned)) > 2
