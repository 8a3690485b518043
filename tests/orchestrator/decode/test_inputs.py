"""Capture formats and hex text."""

import gzip
import io
import random
import struct
import subprocess
import tracemalloc
import zlib
from contextlib import suppress

import pytest

from node_agent import wire as w
from orchestrator.decode.decoder import decode
from orchestrator.decode.fields import as_json, as_tree
from orchestrator.decode.line import as_line
from orchestrator.decode.source import read_records
from orchestrator.errors import InputError
from tests.node_agent.wire.oracle import write_pcap
from tests.node_agent.wire.values import mutants
from tests.orchestrator.decode.samples import ACK, interface, packet, padded, read, section
from tests.support import program, tshark

LONG = w.Frame(w.FrameType.DATA, 2, bytes(8), b"abcdefgh", 0xABCD, payload=b"\0 cafe 12 ab").emit()
FRAMES = [LONG, ACK, LONG]


def tap(frame, fcs_type=1):
    tlvs = [(0, bytes([fcs_type])), (3, b"\x11\0\0"), (9, bytes(4)), (7, struct.pack("<Q", 2**33))]
    tlvs.append((1, struct.pack("<f", -71.5)))
    body = b"".join(struct.pack("<HH", type, len(value)) + padded(value) for type, value in tlvs)
    return struct.pack("<HH", 0, 4 + len(body)) + body + frame


PCAPNG = section(
    "<",
    *(interface(1), interface(195, resolution=9), interface(283, resolution=0x8A)),
    packet(1, 5_500_000_000, LONG),
    packet(0, 0, bytes(60)),
    (4, "I", (0,), b""),
    packet(2, 6 * 1024 + 256, tap(ACK)),
) + section(
    ">",
    interface(230),
    (2, "HHIIII", (0, 0, 0, 7_000_000, 3, 3), ACK[:-2]),
    (3, "I", (3,), ACK[:-2]),
)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("magic", "step"), [(0xA1B2C3D4, 1e-3), (0xA1B23C4D, 1e-6)])
def test_pcap(tmp_path, pack, order, magic, step):
    records = read(pack(write_pcap(tmp_path / "a", FRAMES, 195, order, magic).read_bytes()))
    assert [(r.number, r.time, r.data, r.fcs_size) for r in records] == [
        (at + 1, at * step, frame, 2) for at, frame in enumerate(FRAMES)
    ]


def test_pcapng_with_several_sections_and_interfaces():
    warnings = []
    records = read(PCAPNG, warnings.append)
    assert [(r.number, r.time, r.data, r.fcs_size) for r in records] == [
        (1, 5.5, LONG, 2),
        (3, 6.25, ACK, 2),
        (4, 7.0, ACK[:-2], 0),
        (5, None, ACK[:-2], 0),
    ]
    assert (records[1].channel, records[1].asn, records[1].rss) == (17, 2**33, -71.5)
    assert len(warnings) == 1 and "link type 1 " in warnings[0]


@pytest.mark.wire
def test_pcapng_that_wireshark_reads_and_writes(tmp_path):
    (tmp_path / "in").write_bytes(PCAPNG)
    rows = tshark(tmp_path / "in", "frame.number", "frame.time_epoch", "wpan-tap.asn", where="wpan")
    assert [(int(row[0]), float(row[1])) for row in rows[:3]] == [(1, 5.5), (3, 6.25), (4, 7.0)]
    assert rows[1][2] == str(2**33)
    command = [
        program("tshark"),
        "-r",
        write_pcap(tmp_path / "a", FRAMES),
        "-F",
        "pcapng",
        "-w",
        "-",
    ]
    written = subprocess.run(command, capture_output=True, check=True).stdout
    assert [record.data for record in read(written)] == FRAMES


def test_each_fcs_type_and_a_bad_tap_header(tmp_path):
    bare = LONG[:-2]
    crc32 = zlib.crc32(bare).to_bytes(4, "little")
    packets = [tap(bare, 0), tap(bare + crc32, 2), tap(bare + bytes(4), 2), b"\1\0\4\0", tap(LONG)]
    frames = list(decode(read(write_pcap(tmp_path / "a", packets, 283).read_bytes()), {}))
    errors = [layers.error and layers.error.layer for _, layers, _ in frames]
    assert errors == [None, None, "mac", "tap", None]
    assert {layers.mac for _, layers, _ in frames} == {w.Frame.parse(LONG), None}


@pytest.mark.parametrize(("lost", "layer"), [(1, None), (2, None), (5, "capture")])
def test_a_size_limit_that_cuts_more_than_the_fcs_is_a_fault(lost, layer):
    block = 6, "IIIII", (0, 0, 0, len(LONG) - lost, len(LONG)), LONG[:-lost]
    ((_, layers, _),) = decode(read(section("<", interface(195), block)), {})
    assert (layers.error and layers.error.layer, layers.mac.seq) == (layer, 2)


def test_a_cut_anywhere_gives_the_frames_before_it(tmp_path):
    data = write_pcap(tmp_path / "a", FRAMES).read_bytes()
    ends = [24 + sum(16 + len(frame) for frame in FRAMES[:count]) for count in (1, 2, 3)]
    for size in range(ends[0], len(data)):
        warnings = []
        records = read(data[:size], warnings.append)
        assert len(records) == sum(end <= size for end in ends)
        assert warnings == [f"it is cut off after frame {len(records)}"] * (size not in ends)
    stored = gzip.compress(data, compresslevel=0)  # so the cut falls in the last frame
    for cut, whole in ((stored[:-12], 2), (PCAPNG[:-4], 3)):
        warnings = []
        assert len(read(cut, warnings.append)) == whole
        assert "cut off" in warnings[-1]


def test_damage_raises_only_input_errors(tmp_path):
    pcap = write_pcap(tmp_path / "a", map(tap, FRAMES), 283).read_bytes()
    dump = f"0000  {LONG[:16].hex(' ')}\n0010  {LONG[16:].hex(' ')}\n{{0x02, 0x00}}".encode()
    shown = 0
    for data in (pcap, PCAPNG, gzip.compress(pcap, mtime=0), dump):
        for mutant in mutants(data, random.Random("damage"), 500):
            with suppress(InputError):
                for frame in decode(read_records(io.BytesIO(mutant), False, len), {}):
                    shown += all(render(frame).isascii() for render in (as_line, as_json, as_tree))
    assert shown > 2000


@pytest.mark.system
def test_ten_times_the_frames_take_the_same_memory(tmp_path):
    """The worst case: datagrams that never finish, and 6P requests that get no answer."""

    def frames(count):
        for at in range(count):
            ends = {"dst": bytes(8), "src": at.to_bytes(8)}
            yield w.Frame(w.FrameType.DATA, **ends, payload=b"\xe1\0\0\0\1" + bytes(8)).emit()
            request = w.SixpIE(w.SixpRequest(w.Command.CLEAR).emit())
            yield w.Frame(w.FrameType.DATA, **ends, payload_ies=(request,)).emit()

    def peak(count):
        with write_pcap(tmp_path / "a", frames(count)).open("rb") as stream:
            tracemalloc.start()
            try:
                assert sum(1 for _ in decode(read_records(stream, False, len), {})) == 2 * count
                return tracemalloc.get_traced_memory()[1]
            finally:
                tracemalloc.stop()

    assert peak(15_000) < 1.3 * peak(1_500)


def rows(data, row):
    return "".join(row(at, data[at : at + 16]) + "\n" for at in range(0, len(data), 16))


def text(data):
    return "".join(chr(byte) if 32 <= byte < 127 else "." for byte in data)


def listed(data):
    return ", ".join(map(hex, data))


SPELLINGS = {
    "plain": bytes.hex,
    "spaces": lambda data: f"  {data.hex(' ').upper()} ",
    "colons": lambda data: data.hex(":"),
    "dashes": lambda data: data.hex("-"),
    "groups": lambda data: data.hex(" ", -2),
    "one 0x": lambda data: f"0X{data.hex()}",
    "each 0x": lambda data: " ".join(f"0x{byte:02X}" for byte in data),
    "comment": lambda data: f"# a frame\n\n{data.hex()} // its end",
    "no-break spaces": lambda data: data.hex(" ").replace(" ", "\xa0") + "\u200b",
    "python": lambda data: "frame = b'" + "".join(f"\\x{byte:02x}" for byte in data) + "'",
    "c": lambda data: "uint8_t f[] = {\n" + rows(data, lambda _, row: listed(row) + ",") + "};",
    "repr": repr,
    "colours": lambda data: f"\x1b[1;32m{data.hex()}\x1b[0m",
    "rows of c": lambda data: rows(data, lambda _, row: listed(row) + ",").rstrip(",\n"),
    "wireshark": lambda data: rows(
        data, lambda at, row: f"{at:04x}  {row.hex(' '):47}   {text(row)}"
    ),
    "xxd": lambda data: rows(data, lambda at, row: f"{at:08x}: {row.hex(' ', -2):39}  {text(row)}"),
    "hexdump -C": lambda data: (
        rows(
            data,
            lambda at, row: (
                f"{at:08x}  {row[:8].hex(' '):23}  {row[8:].hex(' '):23}  |{text(row)}|"
            ),
        )
        + f"{len(data):08x}"
    ),
    "od": lambda data: rows(data, lambda at, row: f"{at:06x} {row.hex(' ')}") + f"{len(data):06x}",
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_hex_spellings(spelling):
    frames = [LONG, ACK, LONG[:-2], bytes(2) + LONG[2:-2]]
    records = read("\n".join(map(SPELLINGS[spelling], frames)).encode())
    assert [(r.data, r.fcs_size) for r in records] == list(zip(frames, (2, 2, 0, 0), strict=True))


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_hex_encodings(encoding, newline):
    data = newline.join(["# 5 \xb5s", *map(bytes.hex, FRAMES)]).encode(encoding)
    assert [record.data for record in read(data)] == FRAMES


def test_wrapped_hex():
    data = "\n".join(rows(frame, lambda _, row: row.hex(" ")) for frame in FRAMES).encode()
    assert [record.data for record in read(data, wrapped=True)] == FRAMES
