"""Between a datagram with RPL's IPv6 headers, and the same in RFC 8138's form.

An expanded datagram keeps its `lorh`, so that it can go on in the form in which it came.
"""

from dataclasses import replace
from itertools import groupby, pairwise

from node_agent.wire.common import find
from node_agent.wire.extensions import Extension, HopByHop, RplOption, SourceRoute
from node_agent.wire.ipv6 import IPV6, Datagram
from node_agent.wire.lorh import (
    IpInIpLoRH,
    LoRH,
    RpiLoRH,
    SourceRouteLoRH,
    UnknownLoRH,
    coalesce,
    split_at_tunnel,
)

_SIZES = 1, 2, 4, 8, 16  # of a compressed address
_MOST_HOPS = 32  # in one header

Headers = tuple[Extension, ...]


def expand(datagram: Datagram, root: bytes) -> Datagram:
    """The IPv6 datagram that one with 6LoRHs stands for, in the DODAG of `root`."""
    chain, inner_lorh = split_at_tunnel(datagram.lorh)
    rpi, tunnel = find(chain, RpiLoRH), find(chain, IpInIpLoRH)
    if tunnel:
        inner = expand(replace(datagram, lorh=inner_lorh), root) if inner_lorh else datagram
        ends = coalesce(root, tunnel.encapsulator), _implicit_end(inner, rpi, root)
        datagram = Datagram(*ends, IPV6, inner.emit(), tunnel.hop_limit, lorh=datagram.lorh)
    path = [datagram.src]
    for hop in _hops(chain):
        path.append(coalesce(path[-1], hop))
    del path[0]
    if not path or not (tunnel or path[-1] == datagram.dst):
        path.append(datagram.dst)

    options, others = _options(datagram.extensions)
    if rpi:
        flags = rpi.down, rpi.rank_error, rpi.forwarding_error
        options = HopByHop((RplOption(rpi.rank, rpi.instance, *flags), *options.options))
    if len(path) > 1:
        others = SourceRoute(len(path) - 1, tuple(path[1:])), *others
    return replace(datagram, dst=path[0], extensions=_joined(options, others))


def compress(datagram: Datagram, root: bytes) -> Datagram:
    """The inverse of `expand`. A tunnel becomes a 6LoRH only if `lorh` has one for it."""
    chain, inner_lorh = split_at_tunnel(datagram.lorh)
    options, others = _options(datagram.extensions)
    rpi = None
    if (option := find(options.options, RplOption)) and not option.sub_tlvs:
        flags = option.down, option.rank_error, option.forwarding_error
        rpi = RpiLoRH(option.rank, option.instance, *flags)
        options = HopByHop(tuple(each for each in options.options if each is not option))
    path, routed = [datagram.dst], False
    if others and type(route := others[0]) is SourceRoute:
        visited = len(route.addresses) - route.segments_left
        if routed := visited >= 0:
            path, others = [datagram.dst, *route.addresses[visited:]], others[1:]
    last: list[LoRH] = [rpi] if rpi else []
    last += [each for each in chain if type(each) is UnknownLoRH]

    if not find(chain, IpInIpLoRH):
        lorh = *_route(datagram.src, path[:-1], chain), *last
        return replace(datagram, dst=path[-1], extensions=_joined(options, others), lorh=lorh)
    inner = Datagram.parse(datagram.payload)
    if not routed and datagram.dst == _implicit_end(inner, rpi, root):
        path = []
    if inner_lorh:
        inner = compress(replace(inner, lorh=inner_lorh), root)
    source = b"" if datagram.src == root else datagram.src[-_size(root, datagram.src) :]
    tunnel = IpInIpLoRH(datagram.hop_limit, source)
    return replace(inner, lorh=(*_route(datagram.src, path, chain), *last, tunnel, *inner.lorh))


def _implicit_end(inner: Datagram, rpi: RpiLoRH | None, root: bytes) -> bytes:
    """Where a tunnel with no source route ends (7)."""
    return inner.dst if rpi and rpi.down else root


def _options(headers: Headers) -> tuple[HopByHop, Headers]:
    """The Hop-by-Hop header, which may be empty, and those after it."""
    if headers and type(first := headers[0]) is HopByHop:
        return first, headers[1:]
    return HopByHop(()), headers


def _joined(options: HopByHop, others: Headers) -> Headers:
    return (options, *others) if options.options else others


def _hops(chain: tuple[LoRH, ...]) -> list[bytes]:
    return [hop for each in chain if type(each) is SourceRouteLoRH for hop in each.hops]


def _size(reference: bytes, address: bytes) -> int:
    return next(size for size in _SIZES if reference[:-size] == address[:-size])


def _route(src: bytes, path: list[bytes], received: tuple[LoRH, ...]) -> list[SourceRouteLoRH]:
    """The headers for these hops: with the sizes that popping leaves (5.5), or else all of one."""
    if not path:
        return []
    sizes = [_size(*pair) for pair in pairwise([src, *path])]
    if len(old := [len(hop) for hop in _hops(received)]) >= len(path):
        popped = len(old) - len(path)
        sizes = [max(sizes[0], *old[: popped + 1]), *map(max, sizes[1:], old[popped + 1 :])]
    else:
        sizes = [max(sizes)] * len(path)
    headers = []
    for _, group in groupby((hop[-size:] for hop, size in zip(path, sizes, strict=True)), len):
        hops = tuple(group)
        for at in range(0, len(hops), _MOST_HOPS):
            headers.append(SourceRouteLoRH(hops[at : at + _MOST_HOPS]))
    return headers
