"""Frames, and the blocks of a pcapng file, for the tests of `decode`."""

import io
import struct
from dataclasses import replace

import pytest

from node_agent import wire as w
from orchestrator.decode.source import read_records

A, B = bytes.fromhex("0200000000000002"), bytes.fromhex("0200000000000001")
IP_A, IP_B = (bytes.fromhex(f"fd00{node:028x}") for node in (2, 1))
FRAME = w.Frame(w.FrameType.DATA, 5, B, A, 0xABCD)
ACK = w.Frame(w.FrameType.ACK, 1, version=0).emit()


def udp(payload):
    datagram = w.Datagram(IP_A, IP_B, w.UDP, w.Udp(61617, 61616, payload).emit(IP_A, IP_B))
    return [replace(FRAME, payload=part).emit() for part in w.encode_lowpan(datagram, A, B, 104, 1)]


(DATA,) = udp(b"hi")


def eb(*ies):
    mlme = w.Mlme((w.Synchronization(1, 0),))
    return w.Frame(
        w.FrameType.BEACON, 1, w.BROADCAST, A, 0xABCD, header_ies=ies, payload_ies=(mlme,)
    )


def read(data, warn=pytest.fail, wrapped=False):
    return list(read_records(io.BytesIO(data), wrapped, warn))


def padded(data):
    return data + bytes(-len(data) % 4)


def section(order, *blocks):
    """A pcapng section; a block is its type, its fields' format and values, and its data."""
    data = b""
    for type, form, values, tail in ((0x0A0D0D0A, "IHHq", (0x1A2B3C4D, 1, 0, -1), b""), *blocks):
        body = struct.pack(order + form, *values) + padded(tail)
        size = struct.pack(order + "I", len(body) + 12)
        data += struct.pack(order + "I", type) + size + body + size
    return data


def interface(link_type, resolution=6):
    return 1, "HHIHH", (link_type, 0, 0, 9, 1), bytes([resolution])


def packet(index, ticks, data):
    return 6, "IIIII", (index, ticks >> 32, ticks & 0xFFFFFFFF, len(data), len(data)), data
