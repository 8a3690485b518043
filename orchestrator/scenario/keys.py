"""Keys in a scenario: each node's own, and keeping them out of what is shown."""

import hashlib
import re
from dataclasses import dataclass, field

from node_agent.mac.security import SecuritySettings, check_keys
from orchestrator.errors import InputError

HIDDEN = "(hidden)"
_SAVED_KEY = re.compile(r'\b(k[12]|\w*psk) = "[0-9a-fA-F]{32}"')
_NAMES_KEYS = re.compile(r"\bsecurity\b(?!\.join\b)|(\bk[12]|psk)\W{1,5}[0-9a-fA-F]{8}")


@dataclass(frozen=True)
class NodeKeys:
    """A node's `security`. It has the network's key where it has none of its own."""

    k1: str | None = field(default=None, repr=False)
    k2: str | None = field(default=None, repr=False)
    psk: str | None = field(default=None, repr=False)
    registrar_psk: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        check_keys(k1=self.k1, k2=self.k2, psk=self.psk, registrar_psk=self.registrar_psk)


@dataclass(frozen=True)
class PledgeKeys:
    """The pre-shared key that a pledge has, and the one that the registrar has for it."""

    own: str = field(repr=False)
    registered: str = field(repr=False)


def keys_of(
    node: int, own: NodeKeys | None, network: SecuritySettings | None
) -> SecuritySettings | None:
    """The keys that a node holds, if the network is secured."""
    if own is None:
        return network
    if network is None:
        raise InputError(f"node {node} has security, but the scenario has no [security] table")
    return SecuritySettings(own.k1 or network.k1, own.k2 or network.k2, network.join)


def pledge_keys(
    node: int, own: NodeKeys | None, network: SecuritySettings | None, seed: int, has_keys: bool
) -> PledgeKeys | None:
    """A node's PSK, if it has to join. One that `has_keys`, or is given `k1` or `k2`, does not."""
    own = own or NodeKeys()
    has_keys = has_keys or bool(own.k1 or own.k2)
    if has_keys and (own.psk or own.registrar_psk):
        raise InputError(f"node {node} has a PSK, but it has k1 and k2 from the start")
    if has_keys or network is None or network.join != "cojp":
        return None
    psk = (own.psk or hashlib.sha256(f"{seed}/psk/{node}".encode()).hexdigest()[:32]).lower()
    return PledgeKeys(psk, (own.registrar_psk or psk).lower())


def may_hold_keys(*texts: object) -> bool:
    """Whether a setting's name or value may give a key, so that no message may show the value."""
    return any(_NAMES_KEYS.search(str(text)) for text in texts)


def without_keys(saved: str) -> str:
    """A saved scenario's text, fit to be shown."""
    return _SAVED_KEY.sub(rf'\1 = "{HIDDEN}"', saved)
