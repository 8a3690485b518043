"""Giving up a datagram, and ICMPv6's error messages about it (RFC 4443, section 3)."""

from typing import NamedTuple

from node_agent.base.clock import SECOND, Clock
from node_agent.net.interface import is_unicast
from node_agent.wire import ICMPV6, Datagram, UnknownIcmpv6

FIRST_INFORMATIONAL = 128  # lower types are errors
BURST = 10  # errors at once
PER_SECOND = 1  # errors in the long run
_REDIRECT = 137
_QUOTED = 1280 - 40 - 8 - 8  # the IPv6, hop-by-hop and ICMPv6 headers take the rest


class IcmpError(NamedTuple):
    """An ICMPv6 error to send. `value` is the pointer or the MTU.

    Only a few errors answer a multicast (2.4, e.3).
    """

    type: int
    code: int
    value: int = 0
    answers_multicast: bool = False


NO_ROUTE = IcmpError(1, 0)
BEYOND_SCOPE = IcmpError(1, 2)
PORT_UNREACHABLE = IcmpError(1, 4)
BAD_SOURCE_ROUTE = IcmpError(1, 7)  # RFC 6554, 4.2
PACKET_TOO_BIG = IcmpError(2, 0)
TIME_EXCEEDED = IcmpError(3, 0)
BAD_FIELD = IcmpError(4, 0)
UNKNOWN_NEXT_HEADER = IcmpError(4, 1)
UNKNOWN_OPTION = IcmpError(4, 2)


class Discard(Exception):
    """A datagram goes no further. `reason` is the word for the log, and `error` for its source."""

    def __init__(self, reason: str, error: IcmpError | None = None) -> None:
        self.reason, self.error = reason, error


class ErrorMessages:
    """Decides whether an error may be sent (2.4, e and f), and builds it."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._tokens, self._counted = float(BURST), clock.now

    def about(self, cause: Datagram, error: IcmpError, broadcast: bool) -> UnknownIcmpv6 | None:
        """The message for the source of `cause`, if one is allowed now."""
        if cause.next_header == ICMPV6 and (
            not cause.payload
            or cause.payload[0] < FIRST_INFORMATIONAL
            or cause.payload[0] == _REDIRECT
        ):
            return None
        to_many = broadcast or not is_unicast(cause.dst)
        if (to_many and not error.answers_multicast) or not is_unicast(cause.src):
            return None
        now = self._clock.now
        self._tokens = min(BURST, self._tokens + (now - self._counted) * PER_SECOND / SECOND)
        self._counted = now
        if self._tokens < 1:
            return None
        self._tokens -= 1
        return UnknownIcmpv6(
            error.type, error.code, error.value.to_bytes(4) + cause.emit()[:_QUOTED]
        )
