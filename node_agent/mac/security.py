"""Link-layer security (RFC 8180, 4.6). It lies between the radio and all the rest of a node.

The MAC builds and reads unsecured frames, so its caches hold nothing that depends on the slot.
"""

from dataclasses import dataclass, field

from channel_broker.protocol import Plan, Transmission
from node_agent.base.context import Context
from node_agent.base.refusals import CannotFollow, Refusals
from node_agent.base.settings import SettingError
from node_agent.wire import BROADCAST, Frame, FrameType, Security, WireError, compute_fcs
from node_agent.wire.ccm import KEY_RULE, Key, is_key, with_source
from node_agent.wire.header_cache import FrameView

# MIC-32 with K1 for EBs, and ENC-MIC-32 with K2 for the rest, in the form of RFC 8180, A.4.
_EB = Security(1, key_index=1, asn_in_nonce=True, mic=bytes(4))
_OTHER = Security(5, key_index=2, asn_in_nonce=True, mic=bytes(4))
OVERHEAD = len(_OTHER.emit(2) + _OTHER.mic)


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

    def __post_init__(self) -> None:
        check_keys(k1=self.k1, k2=self.k2)


class Keys:
    """K1 and K2, each for its own types of frame."""

    def __init__(self, settings: SecuritySettings) -> None:
        self._k1, self._k2 = Key(settings.k1), Key(settings.k2)

    def for_type(self, type: int) -> tuple[Key, Security]:
        """The key and the auxiliary header that a frame of this type must have."""
        return (self._k1, _EB) if type == FrameType.BEACON else (self._k2, _OTHER)

    def secure(self, data: bytes, src: bytes, asn: int) -> bytes:
        """A frame as `src` sends it in slot `asn`. It goes in and comes out with an FCS."""
        type = data[0] & 7
        data = with_source(data[:-2], src) if type == FrameType.ACK else data[:-2]
        key, security = self.for_type(type)
        data = key.secure(data, security, src, asn)
        return data + compute_fcs(data)


class LinkSecurity:
    """Secures what one node plans to send, and lets through only the frames that verify."""

    def __init__(
        self, context: Context, settings: SecuritySettings, pan: int, refusals: Refusals
    ) -> None:
        self._keys, self._pan, self._refusals = Keys(settings), pan, refusals
        self._address, self._directory, self._log = context.eui64, context.directory, context.log
        self._received_asn = 0
        self._planned = BROADCAST, 0  # the addressee and the ASN of the frame in the last plan

    def secure_ack(self, plan: Plan) -> None:
        """Secure the ACK of the frame just received, if the plan has one."""
        if "ack" in plan:
            plan["ack"] = self._keys.secure(plan["ack"], self._address, self._received_asn)

    def secure_frame(self, tx: Transmission, asn_offset: int, neighbor: int | None) -> None:
        """Secure a planned frame, and the routine ACK that `neighbor` would send."""
        asn = tx["slot"] + asn_offset
        addressee = BROADCAST if neighbor is None else self._directory.eui64(neighbor)
        self._planned = addressee, asn
        tx["data"] = self._keys.secure(tx["data"], self._address, asn)
        if tx.get("routine"):
            tx["routine"] = self._keys.secure(tx["routine"], addressee, asn)

    def unsecure_ack(self, data: bytes) -> bytes | None:
        """The answer to the planned frame, if its addressee has made it in that slot."""
        return self._verify(data, Frame.parse(data), *self._planned)

    def unsecure(self, data: bytes, asn: int | None) -> bytes | None:
        """A received frame without its security, or None to drop it. May raise `WireError`.

        A node that scans has no `asn`. It can verify only an EB, by the ASN that this announces.
        """
        frame = Frame.parse(data)
        view, src = FrameView.of(frame), frame.src
        if frame.type == FrameType.ACK or (asn is None and view.asn is None):
            return None
        if view.header.pan not in (None, self._pan):
            return data  # the node takes nothing from another PAN, and may log that it cannot join
        if src is None or len(src) != 8:
            raise WireError("mac", 0, "not from an EUI-64")
        self._received_asn = (view.asn or 0) if asn is None else asn
        plain = self._verify(data, frame, src, self._received_asn)
        if plain is None and asn is None:
            self._refusals.log(self._directory.name(src), _refusal(frame))
        return plain

    def _verify(self, data: bytes, frame: Frame, src: bytes, asn: int) -> bytes | None:
        key, wanted = self._keys.for_type(frame.type)
        if frame.security is None:
            self._reject(src, 0, "not secured", None)
        elif not _same_form(frame.security, wanted):
            cause = f"not secured at level {wanted.level} with key index {wanted.key_index}"
            self._reject(src, 0, cause, None)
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
