"""What a user says of a device, because its frames cannot."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from node_agent.base.settings import SettingError, within
from orchestrator.errors import InputError
from orchestrator.inputs import limits
from orchestrator.inputs.text import Source
from orchestrator.scenario.checking import check
from orchestrator.scenario.document import toml_values

Role = Literal["root", "router"]
ROLES: tuple[Role, ...] = ("root", "router")
SixpCommand = Literal["ADD", "DELETE", "RELOCATE", "COUNT", "LIST", "CLEAR"]
_TABLES = ("network", "tsch", "rpl", "scheduler", "security")


@dataclass(frozen=True)
class Profile:
    """The keys of `--profile`. What is None is learned from the device."""

    roles: tuple[Role, ...] = ROLES
    reply_s: float | None = None
    join_s: float = 90
    dao_delay_s: float = 15
    no_path_delay_s: float = 125
    sixp_timeout_s: float = 120
    icmp_burst: int = 10  # this and the next are the example of RFC 4443, 2.4 (f)
    icmp_errors_per_s: float = 10
    sfid: int | None = None
    sixp_commands: tuple[SixpCommand, ...] | None = None
    context: bool = True
    closed_port: int = 49999
    echo_port: int | None = None
    source_port: int = 49998
    settings: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        seconds, port = (0.1, 3600), (1, 0xFFFF)
        within(self, reply_s=seconds, join_s=seconds, dao_delay_s=seconds, sixp_timeout_s=seconds)
        within(self, no_path_delay_s=(0, 3600))
        within(self, icmp_burst=(1, 1000), icmp_errors_per_s=(0, 1000), sfid=(0, 0xFF))
        within(self, closed_port=port, echo_port=port, source_port=port)
        if not self.roles:
            raise SettingError("roles", 'needs "root", "router" or both')
        if any(k not in _TABLES or not isinstance(v, dict) for k, v in self.settings.items()):
            raise SettingError("settings", f"may hold only the tables {', '.join(_TABLES)}")


def read_profile(path: Path) -> Profile:
    """Read and check a profile's file."""
    file = Source.read(path, limits.TABLE_BYTES)
    values = toml_values(file)
    try:
        return check(Profile, values, "profile", (), [])
    except InputError as error:
        raise file.error(None, str(error)) from None
