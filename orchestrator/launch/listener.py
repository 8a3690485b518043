"""The TCP port for external nodes, and its CURVE keys.

The port is bound here and handed to the broker, so that a mistake shows before a file is written.
"""

import contextlib
import ipaddress
import os
import re
import socket
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import zmq

from channel_broker.external.tcp_server import CurveKeys
from node_agent.runtime import curve_keys
from orchestrator.errors import InputError, printable, quoted
from orchestrator.scenario import Scenario

ATTACH_S = 300
_ENDPOINT = re.compile(r"(?:tcp://)?(?:\[([^\]]+)\]|([^:/]+)):([0-9]{1,5})")
_HOSTS = {"localhost": "127.0.0.1", "*": "0.0.0.0"}


@dataclass(frozen=True)
class Listener:
    descriptor: int
    endpoint: str
    keys: CurveKeys | None
    attach_s: float


def external_nodes(scenario: Scenario) -> list[int]:
    return [node.id for node in scenario.nodes if node.external]


def check_external(scenario: Scenario, transport: str, listening: bool) -> None:
    external = external_nodes(scenario)
    if listening and not external:
        raise InputError("--listen has nobody to wait for: mark a node with external = true")
    if external and transport != "zmq":
        raise InputError(
            f"node {external[0]} is external, and cannot attach to the {transport} transport: "
            "use gt-tsch run with --transport zmq and --listen tcp://127.0.0.1:5555"
        )
    if external and not listening:
        raise InputError(
            f"node {external[0]} is external, and needs a port to attach to: "
            "use gt-tsch run with --listen tcp://127.0.0.1:5555"
        )


@contextlib.contextmanager
def listen(endpoint: str, folder: Path | None, attach_s: float) -> Iterator[Listener]:
    address, port = _parse(endpoint)
    if not address.is_loopback and folder is None:
        raise InputError(
            f"other machines could reach {printable(endpoint)}, so it needs CURVE keys: "
            "add --keys DIR (a new DIR gets new keys), or listen on 127.0.0.1"
        )
    keys = None if folder is None else _keys(folder)
    with bound(str(address), port, printable(endpoint)) as server:
        server.setblocking(False)
        host = f"[{address}]" if address.version == 6 else str(address)
        yield Listener(server.fileno(), f"tcp://{host}:{server.getsockname()[1]}", keys, attach_s)


def bound(address: str, port: int, name: str) -> socket.socket:
    """A socket that listens there. A refusal calls the place by `name`."""
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    try:
        return socket.create_server((address, port), family=family)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error
        raise InputError(f"cannot listen on {name}: {cause}") from None


def _parse(endpoint: str) -> tuple[ipaddress.IPv4Address | ipaddress.IPv6Address, int]:
    if (match := _ENDPOINT.fullmatch(endpoint)) and int(match[3]) <= 0xFFFF:
        host = match[1] or match[2]
        with contextlib.suppress(ValueError):
            return ipaddress.ip_address(_HOSTS.get(host, host)), int(match[3])
    raise InputError(
        "--listen takes an IP address and a port, such as tcp://127.0.0.1:5555, "
        f"not {quoted(endpoint)}"
    )


def _keys(folder: Path) -> CurveKeys:
    if not zmq.has("curve"):
        raise InputError("this build of pyzmq has no CURVE: install its wheel from PyPI")
    try:
        if not folder.exists() or not any(folder.iterdir()):
            curve_keys.create(folder)
        secret = curve_keys.load_pair(folder / curve_keys.BROKER_SECRET)[1]
        files = [file for file in folder.glob("*.key") if file.name != curve_keys.BROKER_PUBLIC]
        clients = [curve_keys.load_public(file) for file in sorted(files)]
    except OSError as error:
        raise InputError(f"cannot keep keys in {printable(folder)}: {error.strerror}") from None
    except curve_keys.BadKey as error:
        raise InputError(printable(error, 500)) from None
    if not clients:
        raise InputError(f"{printable(folder)} authorises nobody: it needs a client's NAME.key")
    return {"secret": secret, "clients": clients}
