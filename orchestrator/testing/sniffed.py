"""A frame as a test sees it, and how a test picks frames out."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields

from node_agent import wire


@dataclass(eq=False)
class Sniffed:
    """One transmission with its decoded layers. An absent layer is None."""

    asn: int
    t: float
    channel: int
    sender: int
    to: int | None
    kind: str
    data: bytes = field(repr=False)
    error: wire.WireError | None
    mac: wire.Frame | None = field(repr=False)
    sixp: wire.SixpRequest | wire.SixpResponse | None
    fragment: wire.Fragment | None = field(repr=False)
    ip: wire.Datagram | None = field(repr=False)
    udp: wire.Udp | None
    icmp: wire.Icmpv6 | None
    acked: bool = False
    fault: str | None = None
    answers: "Sniffed | None" = field(default=None, repr=False)
    tunnels: tuple[wire.Datagram, ...] = field(default=(), repr=False)


Predicate = Callable[[Sniffed], object]


def matcher(predicate: Predicate | None, wanted: Mapping[str, object]) -> Predicate:
    """Frames with these values, and of those the ones that pass `predicate`."""
    known = [each.name for each in fields(Sniffed)]
    if unknown := [name for name in wanted if name not in known]:
        raise TypeError(f"a frame has no {unknown[0]!r}; it has {', '.join(known)}")
    return lambda frame: (
        all(getattr(frame, name) == value for name, value in wanted.items())
        and (predicate is None or predicate(frame))
    )
