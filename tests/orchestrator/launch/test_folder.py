"""A failed run's files are cut back to the last whole frame and line."""

import struct

import pytest

from orchestrator import folder

HEADER = bytes(24)


def record(length):
    return struct.pack("<IIII", 0, 0, length, length) + bytes(length)


def after_failure(place, name, data):
    with pytest.raises(KeyboardInterrupt), folder.writing(place, {}, overwrite=True):
        (place / name).write_bytes(data)
        raise KeyboardInterrupt
    return (place / name).read_bytes()


def test_a_capture_cut_at_any_byte_keeps_its_whole_records(tmp_path):
    data = HEADER + record(37) + record(50)
    ends = (0, 24, 24 + 16 + 37, len(data))
    for size in range(len(data) + 1):
        kept = max(end for end in ends if end <= size)
        assert after_failure(tmp_path, "capture.pcap", data[:size]) == data[:kept]


@pytest.mark.parametrize("whole", [b"", b"{}\n", b"{}\n" * 50_000], ids=len)
@pytest.mark.parametrize("rest", [b"", b"{", b"{" * 200_000], ids=len)
def test_a_log_keeps_its_whole_lines(tmp_path, whole, rest):
    assert after_failure(tmp_path, "events.jsonl", whole + rest) == whole
