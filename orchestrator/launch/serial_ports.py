"""The loopback ports of `--serial`, bound here so that a mistake shows before a file is written."""

import contextlib
import re
import socket
from collections.abc import Iterator, Sequence

from orchestrator.errors import InputError, quoted
from orchestrator.launch.listener import bound
from orchestrator.scenario import Scenario

_OPTION = re.compile(r"([0-9]{1,5})=([0-9]{1,5})")


@contextlib.contextmanager
def serial_ports(options: Sequence[str], scenario: Scenario) -> Iterator[dict[int, socket.socket]]:
    """A listening socket for each `NODE=PORT`, by node."""
    with contextlib.ExitStack() as stack:
        servers: dict[int, socket.socket] = {}
        for option in options:
            if not (match := _OPTION.fullmatch(option)) or int(match[2]) > 0xFFFF:
                raise InputError(f"--serial takes NODE=PORT, such as 1=60001, not {quoted(option)}")
            node, port = int(match[1]), int(match[2])
            if node in servers:
                raise InputError(f"--serial gives node {node} twice")
            if node not in scenario.firmware:
                raise InputError(f"--serial takes a node that runs firmware, and {node} is none")
            if refusal := scenario.firmware[node].refusal("serial"):
                raise InputError(f"--serial cannot reach node {node}: {refusal}")
            servers[node] = stack.enter_context(bound("127.0.0.1", port, f"port {port}"))
        yield servers
