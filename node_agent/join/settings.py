"""What a node is told for secure joining."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class JoinSettings:
    """Pre-shared keys, in hex. A node with a `psk` is a pledge, and a root has the `pledges`."""

    psk: str | None = field(default=None, repr=False)
    pledges: tuple[tuple[str, str], ...] = field(default=(), repr=False)  # by EUI-64
