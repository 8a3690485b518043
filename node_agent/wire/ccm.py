"""AES-CCM over a frame, with the sender's EUI-64 and the ASN as the nonce, as TSCH has it.

Frames go in and come out without their FCS. The MIC covers the whole frame. Encryption covers the
payload IEs and the payload, and leaves the header IEs open (RFC 8180, 4.6).
"""

import re
from dataclasses import replace
from functools import cache, partial

from node_agent.wire.common import WireError
from node_agent.wire.ie import parse_header_ies
from node_agent.wire.mac import MAX_FRAME, Frame, header_size
from node_agent.wire.security import Security

KEY_RULE = "must be 32 hex digits, an AES-128 key"
_KEY = re.compile(r"[0-9a-fA-F]{32}")
_SECURED, _HAS_IES = 0x08, 0x02  # in the first and the second byte
_ASNS = 1 << 40


def is_key(text: str) -> bool:
    """Whether `text` keeps `KEY_RULE`."""
    return _KEY.fullmatch(text) is not None


class Key:
    """One key, given in hex. Nothing shows it again."""

    def __init__(self, text: str) -> None:
        # Only here, since it adds megabytes to a node's process.
        from cryptography.exceptions import InvalidTag
        from cryptography.hazmat.primitives.ciphers.aead import AESCCM

        self._cipher = cache(partial(AESCCM, bytes.fromhex(text)))  # by the MIC's size
        self._wrong_mic = InvalidTag

    def secure(self, data: bytes, security: Security, src: bytes, asn: int) -> bytes:
        """An unsecured 2015 frame, as `src` sends it in slot `asn`. `security.mic` gives a size."""
        at = header_size(data)
        private = len(data)
        if security.encrypted:
            private = parse_header_ies(data, at)[2] if data[1] & _HAS_IES else at
        head = b"%c%b%b%b" % (data[0] | _SECURED, data[1:at], security.emit(2), data[at:private])
        cipher = self._cipher(len(security.mic))
        data = head + cipher.encrypt(_nonce(src, asn), data[private:], head)
        if len(data) + 2 > MAX_FRAME:
            cause = f"a frame holds {MAX_FRAME} bytes with its MIC and FCS, not {len(data) + 2}"
            raise WireError("mac", MAX_FRAME, cause)
        return data

    def unsecure(self, data: bytes, frame: Frame, src: bytes, asn: int) -> bytes | None:
        """The inverse of `secure`, or None if the MIC is wrong. `frame` is `data`, parsed."""
        security = frame.security
        assert security is not None and security.mic
        private = len(data) - len(security.mic) - len(frame.payload) * security.encrypted
        cipher = self._cipher(len(security.mic))
        try:
            plain = cipher.decrypt(_nonce(src, asn), data[private:], data[:private])
        except self._wrong_mic:
            return None
        at = header_size(data)
        ies = data[at + len(security.emit(2)) : private]
        return b"%c%b%b%b" % (data[0] & ~_SECURED, data[1:at], ies, plain)


def unverified(data: bytes, frame: Frame) -> bytes:
    """A frame that is only authenticated, as a node with no key reads it. `frame` is its parse."""
    assert frame.security is not None and not frame.security.encrypted
    at, end = header_size(data), len(data) - len(frame.security.mic)
    return b"%c%b%b" % (
        data[0] & ~_SECURED,
        data[1:at],
        data[at + len(frame.security.emit(2)) : end],
    )


def with_source(ack: bytes, src: bytes) -> bytes:
    """An ACK that names its sender, without which Wireshark cannot form the nonce."""
    return replace(Frame.parse(ack, fcs=False), src=src).emit(fcs=False)


def _nonce(src: bytes, asn: int) -> bytes:
    return src + (asn % _ASNS).to_bytes(5)
