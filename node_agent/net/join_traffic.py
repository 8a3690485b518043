"""Telling the traffic of secure joining, which comes from strangers (RFC 9031, 6.1)."""

from typing import Final

from node_agent.wire import Datagram

COAP_PORT: Final = 5683
# Traffic classes, with the code points AF43 and AF42.
TO_REGISTRAR: Final = 38 << 2
FROM_REGISTRAR: Final = 36 << 2
_PORT: Final = COAP_PORT.to_bytes(2, "big")


def is_join(datagram: Datagram) -> bool:
    """Whether a UDP datagram is CoAP between a pledge and its proxy, or marked as a proxy's."""
    marked = datagram.traffic_class == TO_REGISTRAR or datagram.traffic_class == FROM_REGISTRAR
    if not marked and datagram.src[0] != 0xFE:
        return False
    return datagram.payload[:2] == _PORT or datagram.payload[2:4] == _PORT
