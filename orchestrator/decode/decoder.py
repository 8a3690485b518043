"""Frames in their context: fragments are joined, and a 6P reply is read by its request."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from ipaddress import IPv6Network
from typing import Any, NamedTuple

from node_agent.wire import (
    DEFAULT_CONTEXTS,
    Command,
    Dissection,
    Frame,
    Reassembler,
    ReturnCode,
    SixpRequest,
    SixpResponse,
    WireError,
    parse_cells,
)
from node_agent.wire.ccm import KEY_RULE, is_key
from node_agent.wire.keyring import Keyring
from orchestrator.decode.record import Record, check_long_fcs
from orchestrator.errors import InputError

REMEMBERED = 1024  # unfinished datagrams, and 6P requests
REASSEMBLY_S = 60  # RFC 4944, 5.3
_GT_TSCH_SFIDS, _ASK_CHANNEL = (0xF0, 0xF1), 0x09
_COMMANDS = {command.value: command.name for command in Command}
_CODES = {code.value: code.name for code in ReturnCode}


class Decoded(NamedTuple):
    record: Record
    layers: Dissection
    sixp: dict[str, Any]  # what the 6P message means: its name, and a reply's cells or number


def parse_contexts(texts: Iterable[str]) -> Mapping[int, IPv6Network]:
    """Parse the values of `--context`.

    Each text is PREFIX or NUMBER=PREFIX; a prefix without a length is a /64.
    """
    contexts = dict(DEFAULT_CONTEXTS)
    for text in texts:
        number, _, prefix = (part.strip() for part in text.rpartition("="))
        if number not in ("", *map(str, range(16))):
            raise InputError(f"--context {text!a}: a context's number is 0 to 15")
        try:
            network = IPv6Network(prefix if "/" in prefix else f"{prefix}/64", strict=False)
        except ValueError:
            raise InputError(f"--context {text!a}: not an IPv6 prefix such as fd00::/64") from None
        contexts[int(number or 0)] = network
    return contexts


def parse_keys(texts: Iterable[str]) -> list[str]:
    """Parse the values of `--key`: each is hex, with any colons or spaces between its bytes."""
    keys = ["".join(text.replace(":", " ").split()) for text in texts]
    if not all(map(is_key, keys)):
        raise InputError(f"--key {KEY_RULE}")
    return keys


def decode(
    records: Iterable[Record],
    contexts: Mapping[int, IPv6Network],
    fcs: str = "auto",
    keys: Iterable[str] = (),
) -> Iterator[Decoded]:
    """Dissect each frame, decrypting it and reassembling fragments on the way.

    `fcs` is auto, or overrules the input: yes, no, or ignore (present, but not a checksum).
    """
    reassembler = Reassembler(REMEMBERED, REASSEMBLY_S)
    transactions, keyring = _Transactions(), Keyring(keys)
    now = 0
    for record in records:
        if record.time is not None and int(record.time) != now:
            now = int(record.time)
            reassembler.expire(now)
        if fcs != "auto":
            record.fcs_size = 0 if fcs == "no" else record.fcs_size or 2
        checked = fcs != "ignore"
        if fcs == "auto" and record.fcs_ok is not None:
            checked = not record.fcs_ok  # so that a damaged frame shows only its MAC layer
            if not record.fcs_ok:
                record.error = WireError("mac", len(record.data) - 2, "bad FCS, says the sniffer")
        if checked and record.fcs_size == 4:
            check_long_fcs(record)
        short_fcs = checked and record.fcs_size == 2
        data = record.data if short_fcs else record.data[: -record.fcs_size or None]
        joining = None if record.error else reassembler
        layers = keyring.dissect(
            data, short_fcs, contexts, joining, now, slot=record.asn, time=record.time
        )
        if record.error:
            layers = replace(layers, error=record.error)
        meaning = transactions.read(layers.sixp, layers.mac) if layers.sixp and layers.mac else {}
        yield Decoded(record, layers, meaning)


class _Transactions:
    """The latest 6P requests, by requester, responder and SeqNum."""

    def __init__(self) -> None:
        self._requests: dict[tuple[bytes | None, bytes | None, int], str] = {}

    def read(self, message: SixpRequest | SixpResponse, frame: Frame) -> dict[str, Any]:
        if isinstance(message, SixpRequest):
            name = _COMMANDS.get(message.command, f"command {message.command}")
            if message.command == _ASK_CHANNEL and message.sfid in _GT_TSCH_SFIDS:
                name = "ASK-CHANNEL"
            key = (frame.src, frame.dst, message.seqnum)
            self._requests.pop(key, None)
            self._requests[key] = name
            if len(self._requests) > REMEMBERED:
                del self._requests[next(iter(self._requests))]
            return {"name": name}

        ends = (frame.src, frame.dst) if message.confirmation else (frame.dst, frame.src)
        request = self._requests.get((*ends, message.seqnum))
        meaning: dict[str, Any] = {
            "name": _CODES.get(message.code, f"code {message.code}"),
            "answers": request,
        }
        body = message.body
        if message.version or message.code > ReturnCode.EOL or request == "SIGNAL":
            return meaning
        if len(body) == 2:
            number = int.from_bytes(body, "little")
            meaning["channel" if request == "ASK-CHANNEL" else "num_cells"] = number
        elif body and len(body) % 4 == 0:
            meaning["cells"] = parse_cells(body)
        return meaning
