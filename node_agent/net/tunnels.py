"""IPv6 in IPv6 (RFC 2473), in which a router adds RPL's headers to another node's datagram."""

from dataclasses import replace

from node_agent.wire import Datagram, IpInIpLoRH, WireError
from node_agent.wire.extensions import is_partial
from node_agent.wire.ipv6 import IPV6
from node_agent.wire.lorh import split_at_tunnel


def encapsulate(inner: Datagram, src: bytes, lorh: bool) -> Datagram:
    """A tunnel from `src` to the datagram's destination, with `lorh` in RFC 8138's form."""
    tunnel = Datagram(src, inner.dst, IPV6, inner.emit())
    return replace(tunnel, lorh=(IpInIpLoRH(tunnel.hop_limit), *inner.lorh)) if lorh else tunnel


def decapsulate(tunnel: Datagram) -> Datagram:
    """The datagram in a tunnel, in the form that its source gave it. May raise `WireError`."""
    return replace(Datagram.parse(tunnel.payload), lorh=split_at_tunnel(tunnel.lorh)[1])


def innermost(datagram: Datagram) -> Datagram:
    """The datagram within any tunnels, as far as they can be read."""
    while datagram.next_header == IPV6 and not any(is_partial(h) for h in datagram.extensions):
        try:
            datagram = Datagram.parse(datagram.payload)
        except WireError:
            break
    return datagram
