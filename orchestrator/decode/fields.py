"""Every field of a frame, as JSON or as an indented tree."""

import json
from collections.abc import Callable, Iterator
from dataclasses import fields, is_dataclass
from enum import Enum
from functools import cache, partial
from socket import AF_INET6, inet_ntop
from typing import Any

from node_agent.wire import Beacon, Dissection, Frame, Mesh
from orchestrator.decode.decoder import Decoded

_LAYERS = tuple(field.name for field in fields(Dissection) if field.name not in ("kind", "error"))
_MAC_ADDRESSES = ("src", "dst", "originator", "final", "pending_addresses")
_IP_ADDRESSES = ("src", "dst", "addresses", "dodag_id", "prefix", "parent")

ip_text = partial(inet_ntop, AF_INET6)


def mac_text(address: bytes) -> str:
    return address.hex(":") if len(address) == 8 else f"0x{address.hex()}"


def as_json(decoded: Decoded) -> str:
    return json.dumps(_document(decoded))


def as_tree(decoded: Decoded) -> str:
    document = _document(decoded)
    title = f"frame {document.pop('number')}: {document.pop('kind')}"
    return "\n".join([title, *_branches(document, "  "), ""])


def _document(decoded: Decoded) -> dict[str, Any]:
    record, layers, meaning = decoded
    error = layers.error
    document: dict[str, Any] = {
        "number": record.number,
        "kind": layers.kind,
        "error": error and {"layer": error.layer, "offset": error.offset, "cause": error.cause},
        "time": record.time,
        "channel": record.channel,
        "asn": record.asn,
        "rss": record.rss,
        "length": len(record.data),
        "fcs": record.fcs_size > 0,
        "bytes": record.data.hex(),
    }
    for name in _LAYERS:
        if layer := getattr(layers, name):
            document[name] = _plain(layer, bytes.hex)
    if meaning:
        document["sixp"].update(meaning)
    return document


def _plain(value: Any, text: Callable[[bytes], str]) -> Any:
    """A value in JSON's types. `text` spells bytes."""
    cls = type(value)
    if cls is int or cls is bool or value is None:
        return value
    if cls is bytes:
        return text(value)
    if cls is tuple:
        return [_plain(item, text) for item in value]
    if is_dataclass(cls):
        plain = {name: _plain(getattr(value, name), spell) for name, spell in _spellings(cls)}
        return {"class": cls.__name__, **plain}
    return value.name.lower() if isinstance(value, Enum) else value


@cache
def _spellings(cls: Any) -> list[tuple[str, Callable[[bytes], str]]]:
    link = cls in (Frame, Mesh, Beacon)
    names, address = (_MAC_ADDRESSES, mac_text) if link else (_IP_ADDRESSES, ip_text)
    return [(each.name, address if each.name in names else bytes.hex) for each in fields(cls)]


def _branches(document: dict[str, Any], indent: str) -> Iterator[str]:
    for name, value in document.items():
        nested = isinstance(value, list) and value and isinstance(value[0], dict)
        for item in value if nested else [value]:
            if isinstance(item, dict):
                yield f"{indent}{name}: {item.pop('class', '')}".rstrip()
                yield from _branches(item, indent + "  ")
            elif item not in (None, "", []):
                yield f"{indent}{name}: {item if isinstance(item, str) else json.dumps(item)}"
