"""CoJP's CBOR objects (8.4)."""

from typing import Any

import cbor2

from node_agent.mac.security import SecuritySettings

HOST, PATH = "6tisch.arpa", ("j",)  # of the registrar's resource (8.1.1)

_ROLE, _KEY_SET, _NETWORK, _UNSUPPORTED_CONFIGURATION = 1, 2, 5, 8
_NODE = 0  # the role of all but a border router
_UNSUPPORTED, _MALFORMED = 0, 1
# A key's index and usage: 6TiSCH-K1-MIC32 and 6TiSCH-K2-ENC-MIC32.
_K1, _K2 = (1, 6), (2, 12)
_KEY_SIZE = 16


def join_request(pan: int) -> bytes:
    """A Join_Request for the network of this PAN."""
    return cbor2.dumps({_NETWORK: pan.to_bytes(2)})


def objection(request: bytes, pan: int) -> bytes | None:
    """The Unsupported_Configuration for a Join_Request, or None if that is in order (8.3.1)."""
    asked = _map(request)
    if type(asked.get(_NETWORK)) is not bytes:
        return cbor2.dumps([_MALFORMED, _NETWORK, None])
    if type(asked.get(_ROLE, _NODE)) is not int:
        return cbor2.dumps([_MALFORMED, _ROLE, None])
    supported = {_ROLE: _NODE, _NETWORK: pan.to_bytes(2)}
    for label, value in asked.items():
        if label in supported and value != supported[label]:
            return cbor2.dumps([_UNSUPPORTED, label, value])
        if type(label) is int and label not in (*supported, _UNSUPPORTED_CONFIGURATION):
            return cbor2.dumps([_UNSUPPORTED, label, None])
    return None


def configuration(keys: SecuritySettings) -> bytes:
    """A Configuration that holds K1 and K2."""
    return cbor2.dumps({_KEY_SET: [*_K1, bytes.fromhex(keys.k1), *_K2, bytes.fromhex(keys.k2)]})


def keys_in(configuration: bytes) -> SecuritySettings | None:
    """K1 and K2, if a Configuration has both with the index and usage that frames have here."""
    items = _map(configuration).get(_KEY_SET)
    found: dict[tuple[int, ...], str] = {}
    numbers: tuple[int, ...] = ()
    for item in items if type(items) is list else ():
        if type(item) is int:
            numbers += (item,)
            continue
        if type(item) is bytes and len(item) == _KEY_SIZE:
            found[numbers] = item.hex()
        numbers = ()
    return SecuritySettings(found[_K1], found[_K2]) if _K1 in found and _K2 in found else None


def _map(data: bytes) -> dict[Any, Any]:
    """The CBOR map in `data`, or else an empty one."""
    try:
        value = cbor2.loads(data)
    except Exception:  # a tag's decoder may raise anything
        return {}
    return value if type(value) is dict else {}
