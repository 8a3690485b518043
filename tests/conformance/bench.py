"""What the conformance tests share."""

from dataclasses import replace
from ipaddress import IPv6Address

from node_agent.wire import (
    CELL_TX,
    ICMPV6,
    UDP,
    Command,
    Dao,
    Datagram,
    Dio,
    DodagConfig,
    HopByHop,
    RplOption,
    SixpRequest,
    SixpResponse,
    Target,
    Transit,
    Udp,
    emit_cells,
    emit_icmpv6,
)
from tests.conformance import passive

SFID = passive.SFID
# The standard's 10 ms template, as Contiki-NG has it.
TEN_MS = 1800, 128, 2120, 1020, 800, 1000, 2200, 400, 192, 2400, 4256, 10_000


def global_address(node):
    return (IPv6Address("fd00::") + node).packed


def link_local_address(node):
    return (IPv6Address("fe80::") + node).packed


def start(tsch_network, scenario=1, scripted=(9,), **overrides):
    """A network under the passive scheduler, with scripted nodes beside node 1."""
    overrides = {key.replace("__", "."): value for key, value in overrides.items()}
    return tsch_network(
        scenario,
        {"scheduler.name": "passive", "traffic.rate_ppm": 0, **overrides},
        scripted=dict.fromkeys(scripted, (20, 10)),
        plugins=[passive.__file__],
    )


def request(command, seqnum=0, cells=(), count=None, options=CELL_TX, **fields):
    if count is None:
        count = len(fields.get("relocate", cells))
    fields = {"sfid": SFID, "options": options, "num_cells": count, **fields}
    return SixpRequest(command, seqnum=seqnum, cells=tuple(cells), **fields)


def add(seqnum, *cells, **fields):
    return request(Command.ADD, seqnum, cells, **fields)


def response(code, seqnum, *cells, **fields):
    return SixpResponse(
        code, **{"sfid": SFID, "seqnum": seqnum, "body": emit_cells(cells), **fields}
    )


def ask(net, message, peer=9, node=1):
    """A scripted peer sends a 6P message. Returns the next one that it is sent."""
    assert net.scripted[peer].send(message, to=node).acked
    return net.expect(kind="sixp", sender=node, to=peer, within_s=30).sixp


def places(net, node, neighbor):
    return sorted((cell.slot, cell.channel) for cell in net.cells(node, neighbor=neighbor))


def link_cells(net, node, neighbor, mirrored=False):
    """The cells agreed with a neighbour; `mirrored` gives them as the neighbour must hold them."""
    cells = net.act(node, lambda host: list(host.sixtop.cells(neighbor)))
    swap = {1: 2, 2: 1, 5: 6, 6: 5} if mirrored else {}
    return sorted((c.slot, c.channel, swap.get(c.options, c.options)) for c in cells)


def dio(rank, dtsn=240, **fields):
    defaults = {"instance": 0, "version": 240, "dodag_id": global_address(1)}
    return Dio(rank=rank, dtsn=dtsn, **{**defaults, **fields})


def config(**fields):
    """A DODAG Configuration option, by default with the values of Contiki-NG's RPL Classic."""
    return replace(DodagConfig(8, 12, 10, 896, 128, 1, 30, 60), **fields)


def dao(*targets, lifetime=30, sequence=1, path=0, instance=0, **fields):
    options = (*(Target(global_address(node)) for node in targets), Transit(lifetime, path))
    return Dao(instance, sequence, options=options, **fields)


def icmp(src, dst, message, **fields):
    """Between two addresses, or the global ones of two nodes."""
    src, dst = (global_address(each) if isinstance(each, int) else each for each in (src, dst))
    return Datagram(src, dst, ICMPV6, emit_icmpv6(message, src, dst), **fields)


def udp(src, dst, payload=b"ping", option=None, port=5683, **fields):
    """As `icmp`. `option` holds the fields of the RPL option."""
    src, dst = (global_address(each) if isinstance(each, int) else each for each in (src, dst))
    extensions = (HopByHop((RplOption(**option),)),) if option else ()
    segment = Udp(src_port=61617, dst_port=port, payload=payload).emit(src, dst)
    return Datagram(src, dst, UDP, segment, extensions=extensions, **fields)
