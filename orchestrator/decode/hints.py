"""What only a whole capture shows: a wrong option, and datagrams that cannot be read."""

from collections import Counter
from collections.abc import Iterator, Mapping
from ipaddress import IPv6Network

from node_agent.wire import DEFAULT_CONTEXTS, Dio, Dissection, compute_fcs
from node_agent.wire.lowpan import first_fragment_of
from orchestrator.decode.decoder import REASSEMBLY_S, REMEMBERED, Decoded
from orchestrator.decode.record import Record

_LINK_SCOPE = (b"\xfe\x80", b"\xff\x02")  # such addresses need no context


class Hints:
    """Collects advice on options from the frames, to print after them."""

    def __init__(self, contexts: Mapping[int, IPv6Network], fcs: str) -> None:
        # One frame does not show that an option which the user chose is wrong.
        self._enough = 1 if (contexts, fcs) == (DEFAULT_CONTEXTS, "auto") else 2
        self._contexts = contexts
        self._counts: Counter[str] = Counter()
        self._dodag_id: bytes | None = None
        # The frame in which each recent datagram began, or None once it is whole.
        self._datagrams: dict[tuple[object, ...], int | None] = {}
        self._forgotten = 0  # datagrams that were not whole when they left that table
        self._unreadable: Counter[str] = Counter()  # datagrams, by what is wrong at their start

    def add(self, decoded: Decoded) -> None:
        record, layers, _ = decoded
        counts = self._counts
        layer, cause = (layers.error.layer, layers.error.cause) if layers.error else ("", "")
        counts["frames"] += 1
        if cause.startswith("bad FCS"):
            counts["bad FCS"] += 1
        elif layer and not record.fcs_size and compute_fcs(record.data[:-2]) == record.data[-2:]:
            counts["unread FCS"] += 1
        ip = layers.ip
        if ip and (layers.udp or layers.icmp):
            if not (ip.src.startswith(_LINK_SCOPE) and ip.dst.startswith(_LINK_SCOPE)):
                counts["routable"] += 1
                counts["bad checksum"] += cause.startswith("bad checksum") or "context" in cause
            if isinstance(layers.icmp, Dio):
                self._dodag_id = layers.icmp.dodag_id
        if layers.fragment:
            self._add_fragment(record, layers)
        elif layer not in ("", "mac", "capture") and not ip:
            self._add_unreadable(layers, cause)

    def lines(self) -> Iterator[str]:
        """The advice: at most one line each about the options, headers and fragments."""
        counts = self._counts
        # Not "all": one pair of bytes in 65,536 is the right FCS by chance.
        if counts["bad FCS"] >= max(self._enough, 0.9 * counts["frames"]):
            yield (
                f"{counts['bad FCS']} of {counts['frames']} frames have a bad FCS; if the sniffer "
                "puts the RSSI there, use --fcs ignore, and if it leaves the FCS out, --fcs no"
            )
        elif counts["unread FCS"] > 1 + counts["frames"] // 1000:
            yield f"{counts['unread FCS']} faulty frames end in their own FCS; use --fcs yes"
        elif counts["bad checksum"] == counts["routable"] >= self._enough:
            yield (
                "the checksum fails in every datagram that is not link-local; "
                f"give the network's prefix with --context{self._likely_prefix()}"
            )
        for cause, count in self._unreadable.most_common(1):
            yield f"datagrams whose headers cannot be read: {count}; {cause}"
        waiting = [number for number in self._datagrams.values() if number is not None]
        if count := len(waiting) + self._forgotten:
            example = f", such as the one in frame {waiting[0]}" if waiting else ""
            yield (
                f"fragmented datagrams that never became whole: {count}{example}; a fragment is "
                f"missing, overlaps another, or is more than {REASSEMBLY_S} s late"
            )

    def _add_fragment(self, record: Record, layers: Dissection) -> None:
        assert layers.mac and layers.fragment
        key = (layers.mac.src, layers.mac.dst, layers.fragment.size, layers.fragment.tag)
        if layers.kind != "fragment":
            self._datagrams[key] = None  # so that a last fragment that is sent again is no loss
        elif not layers.fragment.offset and self._datagrams.get(key) is None:
            self._datagrams[key] = record.number
        else:
            self._datagrams.setdefault(key, record.number)
        self._forget_oldest()

    def _add_unreadable(self, layers: Dissection, cause: str) -> None:
        """Count a frame in a format that we do not read, or a first fragment with any fault."""
        if not layers.mac:
            return
        if begun := first_fragment_of(layers.mac.payload):
            self._datagrams[layers.mac.src, layers.mac.dst, *begun] = None  # nothing is missing
            self._forget_oldest()
        room = cause in self._unreadable or len(self._unreadable) < REMEMBERED
        if room and (begun or cause.endswith(") is not supported")):
            self._unreadable[cause] += 1

    def _forget_oldest(self) -> None:
        if len(self._datagrams) > REMEMBERED:
            self._forgotten += self._datagrams.pop(next(iter(self._datagrams))) is not None

    def _likely_prefix(self) -> str:
        if self._dodag_id is None:
            return ""
        prefix = IPv6Network((self._dodag_id, 64), strict=False)
        return "" if prefix in self._contexts.values() else f" (the DIOs suggest {prefix})"
