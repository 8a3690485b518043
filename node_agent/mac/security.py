"""Link-layer security (RFC 8180, 4.6). It lies between the radio and all the rest of a node.

The MAC builds and reads unsecured frames, so its caches hold nothing that depends on the slot.
"""

from dataclasses import dataclass, field
from typing import Literal

from channel_broker.protocol import Plan, Transmission
from node_agent.base.context import Context
from node_agent.base.refusals import CannotFollow, Refusals
from node_agent.base.settings import SettingError
from node_agent.wire import BROADCAST, Frame, FrameType, Security, WireError, compute_fcs
from node_agent.wire.ccm import KEY_RULE, Key, is_key, unverified, with_source
from node_agent.wire.header_cache import FrameView

# MIC-32 with K1 for EBs, and ENC-MIC-32 with K2 for the rest, in the form of RFC 8180, A.4.
_EB = Security(1, key_index=1, asn_in_nonce=True, mic=bytes(4))
_OTHER = Security(5, key_index=2, asn_in_nonce=True, mic=bytes(4))
# Between a pledge and its proxy, K2 only authenticates: a pledge cannot decrypt (RFC 9031, 5.1).
_EXEMPT = Security(1, key_index=2, asn_in_nonce=True, mic=bytes(4))
OVERHEAD = len(_OTHER.emit(2) + _OTHER.mic)
# Contiki-NG's default keys.
CONTIKI_KEYS = {"k1": b"6TiSCH minimal15".hex(), "k2": "deadbeeffacecafedeadbeeffacecafe"}


def check_keys(**keys: str | None) -> None:
    """Refuse what is no key, without showing it."""
    for name, text in keys.items():
        if text is not None and not is_key(text):
            raise SettingError(name, KEY_RULE)


@dataclass(frozen=True)
class SecuritySettings:
    """The `[security]` table: `k1` authenticates EBs, and `k2` encrypts all other frames."""

    k1: str = field(repr=False)
    k2: str = field(repr=False)
    join: Literal["preconfigured", "cojp"] = "preconfigured"

    def __post_init__(self) -> None:
        check_keys(k1=self.k1, k2=self.k2)


class Keys:
    """K1 and K2, each for its own types of frame."""

    def __init__(self, settings: SecuritySettings) -> None:
        self._k1, self._k2 = Key(settings.k1), Key(settings.k2)

    def for_type(self, type: int, exempt: bool = False) -> tuple[Key, Security]:
        """The key and the auxiliary header that a frame of this type must have."""
        if exempt:
            return self._k2, _EXEMPT
        return (self._k1, _EB) if type == FrameType.BEACON else (self._k2, _OTHER)

    def secure(self, data: bytes, src: bytes, asn: int, exempt: bool = False) -> bytes:
        """A frame as `src` sends it in slot `asn`. It goes in and comes out with an FCS."""
        type = data[0] & 7
        data = with_source(data[:-2], src) if type == FrameType.ACK else data[:-2]
        key, security = self.for_type(type, exempt)
        data = key.secure(data, security, src, asn)
        return data + compute_fcs(data)


class LinkSecurity:
    """Secures what one node plans to send, and lets through only the frames that verify.

    A pledge has no `keys`. It sends unsecured frames, and takes on trust those that it can read.
    """

    def __init__(
        self, context: Context, settings: SecuritySettings | None, pan: int, refusals: Refusals
    ) -> None:
        self.keys = Keys(settings) if settings else None
        self._pan, self._refusals = pan, refusals
        self._address, self._directory, self._log = context.eui64, context.directory, context.log
        self._received_asn = 0
        # The keys when the last frame came, and that frame if it was exempt.
        self._ack_keys, self._exempt = self.keys, b""
        # Of the frame in the last plan: its addressee, its ASN and whether it is exempt.
        self._planned = BROADCAST, 0, False

    def install(self, keys: Keys) -> bool:
        """Take the keys that the last frame has brought, if it verifies with them."""
        frame = Frame.parse(self._exempt)
        assert frame.src is not None
        if self._verify(keys, self._exempt, frame, frame.src, self._received_asn, True):
            self.keys = keys
        return self.keys is not None

    def secure_ack(self, plan: Plan) -> None:
        """Secure the ACK of the frame just received, if the plan has one."""
        if "ack" in plan and (keys := self._ack_keys):
            exempt = bool(self._exempt)
            plan["ack"] = keys.secure(plan["ack"], self._address, self._received_asn, exempt)

    def secure_frame(
        self, tx: Transmission, asn_offset: int, neighbor: int | None, exempt: bool
    ) -> None:
        """Secure a planned frame, and the routine ACK that `neighbor` would send."""
        asn = tx["slot"] + asn_offset
        addressee = BROADCAST if neighbor is None else self._directory.eui64(neighbor)
        self._planned = addressee, asn, exempt
        if self.keys is None:
            return
        tx["data"] = self.keys.secure(tx["data"], self._address, asn, exempt)
        if tx.get("routine"):
            tx["routine"] = self.keys.secure(tx["routine"], addressee, asn)

    def unsecure_ack(self, data: bytes) -> bytes | None:
        """The answer to the planned frame, if its addressee has made it in that slot."""
        frame, (addressee, asn, exempt) = Frame.parse(data), self._planned
        if exempt and frame.security is None:
            return data
        return self._verify(self.keys, data, frame, addressee, asn, exempt or not self.keys)

    def exempt(self, data: bytes, asn: int) -> bytes | None:
        """A data frame for this node without its security, if it has a pledge's or a proxy's."""
        frame = Frame.parse(data)
        if (frame.type, frame.dst) != (FrameType.DATA, self._address) or len(frame.src or b"") != 8:
            return None
        if frame.dst_pan not in (None, self._pan):
            return None
        assert frame.src is not None
        self._ack_keys, self._exempt, self._received_asn = self.keys, data, asn
        if frame.security is None:
            return data if self.keys else None
        if not _same_form(frame.security, _EXEMPT):
            return None
        return self._verify(self.keys, data, frame, frame.src, asn, True)

    def unsecure(self, data: bytes, asn: int | None) -> bytes | None:
        """A received frame without its security, or None to drop it. May raise `WireError`.

        A node that scans has no `asn`. It can verify only an EB, by the ASN that this announces.
        """
        frame = Frame.parse(data)
        view, src = FrameView.of(frame), frame.src
        if frame.type == FrameType.ACK or (asn is None and view.asn is None):
            return None
        if self.keys is None and view.asn is None:
            return None
        if view.header.pan not in (None, self._pan):
            return data  # the node takes nothing from another PAN, and may log that it cannot join
        if src is None or len(src) != 8:
            raise WireError("mac", 0, "not from an EUI-64")
        self._received_asn = (view.asn or 0) if asn is None else asn
        self._ack_keys, self._exempt = self.keys, b""
        plain = self._verify(self.keys, data, frame, src, self._received_asn, False)
        if plain is None and asn is None:
            self._refusals.log(self._directory.name(src), _refusal(frame))
        return plain

    def _verify(
        self, keys: Keys | None, data: bytes, frame: Frame, src: bytes, asn: int, exempt: bool
    ) -> bytes | None:
        key, wanted = (
            keys.for_type(frame.type, exempt) if keys else (None, _EXEMPT if exempt else _EB)
        )
        if frame.security is None:
            self._reject(src, 0, "not secured", None)
        elif not _same_form(frame.security, wanted):
            cause = f"not secured at level {wanted.level} with key index {wanted.key_index}"
            self._reject(src, 0, cause, None)
        elif key is None:
            trusted = unverified(data[:-2], frame)
            return trusted + compute_fcs(trusted)
        elif (plain := key.unsecure(data[:-2], frame, src, asn)) is None:
            cause = "wrong MIC: another key, an altered frame, or one from another slot"
            self._reject(src, len(data) - 2 - len(wanted.mic), cause, wanted.key_index)
        else:
            return plain + compute_fcs(plain)
        return None

    def _reject(self, src: bytes, offset: int, cause: str, key_index: int | None) -> None:
        more = {"sender": self._directory.name(src), "key_index": key_index}
        self._log("frame_rejected", layer="security", offset=offset, cause=cause, **more)


def _same_form(security: Security, wanted: Security) -> bool:
    """Whether two auxiliary headers have the same level and key.

    Contiki-NG's default header announces a frame counter, though its nonce has the ASN.
    """
    return (security.level, security.key_index) == (wanted.level, wanted.key_index)


def _refusal(beacon: Frame) -> CannotFollow:
    if beacon.security is None:
        return CannotFollow("security", "does not secure its frames")
    if not _same_form(beacon.security, _EB):
        return CannotFollow("security", "secures them at another level or key index")
    return CannotFollow("key", "has another security.k1")
