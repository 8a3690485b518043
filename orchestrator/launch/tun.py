"""The TUN device of `--tun`.

It is not persistent: the kernel removes it, with its address and route, when the last process that
has it open ends. So nothing needs tidying, even after SIGKILL.
"""

import contextlib
import errno
import fcntl
import os
import re
import shutil
import struct
import subprocess
from collections.abc import Iterator
from ipaddress import IPv6Address

from node_agent.base.addresses import HOST_ID
from node_agent.net.lowpan import MTU
from node_agent.wire import interface_id
from orchestrator.errors import InputError, printable
from orchestrator.scenario import Scenario

CLONE_DEVICE = "/dev/net/tun"
MAX_LISTED = 4
# From linux/if_tun.h. With IFF_TUN_EXCL, a device that exists is refused and not taken over.
_TUNSETIFF = 0x400454CA
_IFF_TUN, _IFF_NO_PI, _IFF_TUN_EXCL = 0x0001, 0x1000, 0x8000
_IFREQ = struct.Struct("16sH22x")
_NAME = re.compile(r"\w[\w.-]{0,14}", re.ASCII)


@contextlib.contextmanager
def device(name: str, scenario: Scenario) -> Iterator[int]:
    """Make the device, with the host's address and a route to the network. Gives its descriptor."""
    _check(name, scenario)
    prefix = scenario.network.network
    try:
        descriptor = os.open(CLONE_DEVICE, os.O_RDWR | os.O_NONBLOCK)
    except OSError as error:
        raise InputError(
            f"--tun needs Linux's {CLONE_DEVICE}, which cannot be opened: {error.strerror} "
            f"(a container needs --device {CLONE_DEVICE} --cap-add NET_ADMIN)"
        ) from None
    try:
        _create(descriptor, name)
        if taken := _ip("-6", "route", "show", "table", "all", "root", str(prefix)):
            raise InputError(
                f"the host already has a route into {prefix} ({printable(taken.splitlines()[0])}): "
                "choose another prefix with --set network.prefix=fd01::/64"
            )
        # Without a link-local address, the host solicits no routers there.
        _ip("link", "set", "dev", name, "mtu", str(MTU), "addrgenmode", "none")
        _ip("-6", "address", "add", f"{_address(scenario, HOST_ID)}/64", "dev", name, "nodad")
        _ip("link", "set", "dev", name, "up")
        yield descriptor
    finally:
        os.close(descriptor)


def describe(name: str, scenario: Scenario) -> str:
    """The host's address and those of the first nodes, for the user."""
    nodes = [
        f"node {node.id} is {_address(scenario, interface_id(node.eui64))}"
        for node in scenario.nodes[:MAX_LISTED]
    ]
    more = ", and so on" if len(scenario.nodes) > MAX_LISTED else ""
    return f"On {name} this host is {_address(scenario, HOST_ID)}; {', '.join(nodes)}{more}."


def _address(scenario: Scenario, identifier: bytes) -> IPv6Address:
    return scenario.network.network[int.from_bytes(identifier)]


def _check(name: str, scenario: Scenario) -> None:
    if not _NAME.fullmatch(name):
        raise InputError(
            f"--tun takes a name of up to 15 letters, digits, '_', '-' and '.', such as tsch0, "
            f"not '{printable(name)}'"
        )
    for node in scenario.nodes:
        if node.root and (node.firmware or node.external):
            kind = "runs firmware" if node.firmware else "is external"
            raise InputError(f"--tun needs roots that run our stack, and root {node.id} {kind}")


def _create(descriptor: int, name: str) -> None:
    request = _IFREQ.pack(name.encode(), _IFF_TUN | _IFF_NO_PI | _IFF_TUN_EXCL)
    try:
        fcntl.ioctl(descriptor, _TUNSETIFF, request)
    except PermissionError:
        raise InputError(
            "--tun needs the capability CAP_NET_ADMIN: run as root, "
            "or in a network namespace of your own, which `unshare -rn` opens"
        ) from None
    except OSError as error:
        cause = "a device has that name already" if error.errno == errno.EBUSY else error.strerror
        raise InputError(f"cannot make the device {name}: {cause}") from None


def _ip(*arguments: str) -> str:
    program = shutil.which("ip") or shutil.which("ip", path="/usr/sbin:/sbin")
    if program is None:
        raise InputError("--tun needs the command `ip`, from the package iproute2")
    done = subprocess.run([program, *arguments], capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise InputError(
            f"`ip {' '.join(arguments)}` failed: {printable(done.stderr.strip(), 300)}"
        )
    return done.stdout.strip()
