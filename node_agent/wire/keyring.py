"""Reads secured frames as a sniffer must: it has keys, and works out each nonce from the air."""

from collections.abc import Iterable
from dataclasses import replace

from node_agent.wire.ccm import Key
from node_agent.wire.common import WireError
from node_agent.wire.dissection import Dissection, dissect
from node_agent.wire.header_cache import FrameView
from node_agent.wire.iphc_address import Contexts
from node_agent.wire.mac import Frame, FrameType, compute_fcs, header_size
from node_agent.wire.reassembly import Reassembler

_REMEMBERED = 64  # networks whose ASNs differ, and frames that wait for an ACK
_USUAL_SLOTS_S = (0.010, 0.015)


class Keyring:
    """Verifies and decrypts one capture's frames in order. With no keys, it only dissects."""

    def __init__(self, keys: Iterable[str]) -> None:
        self._keys = [Key(text) for text in dict.fromkeys(keys)]
        self._offsets: list[int] = []  # ASN minus the capture's slot number, likeliest first
        self._beacons: list[tuple[int, float]] = []  # the ASN and time of a first and the last EB
        self._addressees: dict[bytes | None, bytes] = {}  # of each sender's last unicast

    def __bool__(self) -> bool:
        return bool(self._keys)

    def asn(self, slot: int) -> int:
        """The ASN of a slot, going by the EBs so far."""
        return self._likely_asns(slot, None)[0]

    def dissect(
        self,
        data: bytes,
        fcs: bool,
        context: Contexts,
        reassembler: Reassembler | None = None,
        now: int = 0,
        *,
        slot: int | None = None,
        time: float | None = None,
    ) -> Dissection:
        """As `dissect`, but with a secured frame's MIC checked and its payload decrypted.

        `slot` and `time`, in seconds, are what the capture says of the frame.
        """
        frame = _in_tsch_form(data, fcs) if self._keys else None
        if frame is None or frame.security is None:
            return dissect(data, fcs, context, reassembler, now)
        body = data[:-2] if fcs else data
        try:
            plain = self._unsecure(body, frame, slot, time)
        except WireError as error:
            return replace(dissect(data, fcs, context), error=error)
        layers = dissect(plain + compute_fcs(plain), True, context, reassembler, now)
        fault = layers.error
        if fault and fault.offset >= header_size(body) and not layers.fragment:
            fault = fault.moved(len(frame.security.emit(2)))
        mac = replace(layers.mac, security=frame.security) if layers.mac else frame
        return replace(layers, mac=mac, error=fault)

    def _unsecure(self, data: bytes, frame: Frame, slot: int | None, time: float | None) -> bytes:
        assert frame.security is not None
        mic_at, src = len(data) - len(frame.security.mic), frame.src
        if frame.type == FrameType.ACK:
            src = src or self._addressees.get(frame.dst)
        elif frame.ack_request and frame.dst:
            self._addressees.pop(src, None)
            self._addressees[src] = self._addressees[None] = frame.dst
            if len(self._addressees) > _REMEMBERED:
                del self._addressees[next(iter(self._addressees))]
        if src is None or len(src) != 8:
            raise WireError("security", mic_at, "the nonce needs the sender's EUI-64")
        announced = FrameView.of(frame).asn
        asns = self._likely_asns(slot, time) if announced is None else [announced]
        if not asns:
            cause = "the nonce needs the ASN, and neither the capture nor an earlier EB gives it"
            raise WireError("security", mic_at, cause)
        for asn in asns:
            for key in self._keys:
                if (plain := key.unsecure(data, frame, src, asn)) is not None:
                    if announced is not None:
                        self._learn(asn, slot, time)
                    return plain
        raise WireError("security", mic_at, "with the ASN in the nonce, no key gives this MIC")

    def _likely_asns(self, slot: int | None, time: float | None) -> list[int]:
        if slot is not None:
            return [slot + offset for offset in dict.fromkeys([*self._offsets, 0])]
        if time is None or not self._beacons:
            return []
        (first_asn, first_s), (asn, last_s) = self._beacons[0], self._beacons[-1]
        measured = [(last_s - first_s) / (asn - first_asn)] if asn > first_asn else []
        slots_s = (*measured, *_USUAL_SLOTS_S)
        nearest = [asn + round((time - last_s) / slot_s) for slot_s in slots_s]
        return [each + error for each in nearest for error in (0, -1, 1)]

    def _learn(self, asn: int, slot: int | None, time: float | None) -> None:
        if slot is not None:
            # It takes two EBs to displace an offset, since one may be a replay.
            leading = [] if asn - slot in self._offsets else self._offsets[:1]
            offsets = dict.fromkeys([*leading, asn - slot, *self._offsets])
            self._offsets = list(offsets)[:_REMEMBERED]
        elif time is not None:
            first = [each for each in self._beacons[:1] if each[0] < asn and each[1] < time]
            self._beacons = [*first, (asn, time)]


def _in_tsch_form(data: bytes, fcs: bool) -> Frame | None:
    """The frame, if it is a whole 2015 one with a MIC. Contiki-NG leaves ASN in Nonce clear."""
    try:
        frame = Frame.parse(data, fcs)
    except WireError:
        return None
    return frame if frame.version == 2 and frame.security and frame.security.mic else None
