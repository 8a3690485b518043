"""RFC 8180, 4.6: link-layer security, with the profile's keys or else Contiki-NG's defaults."""

from collections.abc import Callable

from node_agent import wire
from node_agent.mac.security import CONTIKI_KEYS
from orchestrator.conform.definition import check
from orchestrator.conform.setups import exercise, with_child
from orchestrator.conform.tester import Tester
from orchestrator.conform.verdicts import forbid, given, needs, require
from orchestrator.testing.sniffed import Sniffed


def _security(frame: Sniffed) -> wire.Security | None:
    return frame.mac.security if frame.mac else None


def _secured(t: Tester) -> None:
    beacon = t.beacon()
    needs(_security(beacon), "it does not secure its frames")
    given(not beacon.error, "its EB is not secured with the keys that it was told")
    with_child(t)


_check = check(
    "RFC 8180, 4.6", "MUST", role="root", setup=_secured, settings={"security": CONTIKI_KEYS}
)


def _require_rejected(t: Tester, spoil: Callable[[bytes, bytes], bytes], what: str) -> None:
    """`spoil` makes a frame's bytes of their plain and their secured form, all without the FCS."""
    (payload,) = t.fragments(t.ping(), 0)
    t.send_frame(t.frame(payload=payload), spoil=spoil)
    forbid(t.next_frame(kind="echo"), f"it answered {what}")
    given(t.replies(t.ping()), "it no longer answers at all")


def _flip(data: bytes, at: int) -> bytes:
    changed = bytearray(data)
    changed[at] ^= 1
    return bytes(changed)


@_check
def eb_is_only_authenticated(t: Tester) -> None:
    """An EB is authenticated, and not encrypted."""
    beacon = t.beacon()
    security = given(_security(beacon), "its EB is not secured")
    require(security.mic and not security.encrypted, f"its level is {security.level}", beacon)


@_check
def data_is_encrypted(t: Tester) -> None:
    """Data frames and ACKs are authenticated and encrypted."""
    exercise(t)
    for frame in t.frames(lambda frame: frame.kind != "eb"):
        security = require(_security(frame), "a frame is not secured", frame)
        require(security.mic and security.encrypted, f"a frame has level {security.level}", frame)
        require(not frame.error or frame.error.layer != "security", "a MIC is wrong", frame)


@_check
def rejects_an_unsecured_frame(t: Tester) -> None:
    """A node that has the keys takes no frame without security."""
    _require_rejected(t, lambda plain, _: plain, "an unsecured frame")


@_check
def rejects_an_altered_frame(t: Tester) -> None:
    """Authentication covers the whole frame, with its header."""
    _require_rejected(t, lambda _, data: _flip(data, 2), "a frame with another sequence number")
    _require_rejected(t, lambda _, data: _flip(data, -1), "a frame with a wrong MIC")


@_check
def rejects_a_replay(t: Tester) -> None:
    """The nonce holds the ASN, so a frame is rejected in any slot but its own."""
    (payload,) = t.fragments(t.ping(), 0)
    earlier = t.send_frame(t.frame(payload=payload)).data[:-2]
    given(t.next_frame(kind="echo"), "it did not answer an Echo Request")
    for _ in range(4):  # so that it is no duplicate
        t.send(wire.Dis())
    _require_rejected(t, lambda _, __: earlier, "a frame of an earlier slot")
