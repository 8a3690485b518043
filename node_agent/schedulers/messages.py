"""Messages between schedulers over any number of hops, and the tree as a root knows it.

They are ICMPv6, of a type for private experiments (RFC 4443, 2.1), and so take no UDP port.
"""

from collections.abc import Callable

from node_agent.base.clock import SECOND
from node_agent.base.context import Context
from node_agent.rpl.dodag import Dodag
from node_agent.rpl.routes import Route, RouteTable
from node_agent.wire import ICMPV6, Datagram, UnknownIcmpv6, emit_icmpv6, interface_id

TYPE = 200
MESSAGE, PARENT, PARENT_ACK = range(3)  # codes
MAX_BYTES = 1200
_RESERVED = bytes(4)  # Wireshark takes a message of under 8 bytes for a malformed one
FIRST_WAIT_S = 10
RENEWAL_S = 300
LIFETIME_S = 3 * RENEWAL_S


class Messages:
    """Carries schedulers' messages, and reports of each parent, which storing mode's DAOs lack."""

    def __init__(
        self,
        context: Context,
        dodag: Dodag,
        route: Callable[[Datagram], None],
        deliver: Callable[[int, bytes], object],
        sees_tree: bool,
    ) -> None:
        self._context, self._dodag, self._route, self._deliver = context, dodag, route, deliver
        self._sees_tree = sees_tree
        self._reported = RouteTable(context.clock)  # on a root
        self._timer, self._wait_s = context.clock.timer(self._report), FIRST_WAIT_S

    def send(self, to: int, payload: object) -> None:
        """Route a scheduler's message, if the node is in a DODAG."""
        if not isinstance(payload, bytes | bytearray) or len(payload) > MAX_BYTES:
            raise ValueError(f"a message is of type bytes, and has at most {MAX_BYTES} of them")
        self._send(self._address(to), MESSAGE, bytes(payload))

    def receive(self, message: UnknownIcmpv6, source: bytes) -> None:
        """Take an informational ICMPv6 message that no other layer knows."""
        if message.type != TYPE:
            return
        name, parent = self._context.directory.name_of_ip, self._dodag.parent
        body = message.body[len(_RESERVED) :]
        if message.code == MESSAGE:
            self._deliver(name(source), body)
        elif not self._sees_tree or len(body) != len(source):
            return
        elif message.code == PARENT and self._context.root:
            clock = self._context.clock
            expiry = clock.now + int(LIFETIME_S * clock.stretch * SECOND)
            self._reported.put(source, Route(name(body), expiry))
            self._send(source, PARENT_ACK, body)
        elif message.code == PARENT_ACK and name(body) == parent:
            self._wait_s = FIRST_WAIT_S
            self._report_in(RENEWAL_S)

    def parent_changed(self) -> None:
        """Report the new parent after the DAO, without which no answer could come."""
        if self._sees_tree:
            self._wait_s = FIRST_WAIT_S
            self._report_in(FIRST_WAIT_S)

    def tree(self) -> dict[int, int]:
        """Each node's parent, with parents before their children. Empty but on a root."""
        if not self._sees_tree:
            raise RuntimeError("node.tree needs `sees_tree = True` in the scheduler's class")
        table = self._reported if self._dodag.storing else self._dodag.downward.stored
        children: dict[int, list[int]] = {}
        for address, route in table.routes.items():
            children.setdefault(route.via, []).append(self._context.directory.name_of_ip(address))
        tree, reached = {}, [self._context.id]
        for parent in reached:
            for child in sorted(children.pop(parent, ())):
                if child != self._context.id and child not in tree:
                    tree[child] = parent
                    reached.append(child)
        return tree

    def _report(self) -> None:
        dodag = self._dodag
        if dodag.storing and dodag.id is not None and dodag.parent is not None:
            self._send(dodag.id, PARENT, self._address(dodag.parent))
            self._report_in(self._wait_s)
            self._wait_s = min(2 * self._wait_s, RENEWAL_S)

    def _report_in(self, seconds: float) -> None:
        context = self._context
        self._timer.start(seconds * context.clock.stretch * context.rng.uniform(0.75, 1.25))

    def _address(self, node: int) -> bytes:
        return self._dodag.address[:8] + interface_id(self._context.directory.eui64(node))

    def _send(self, dst: bytes, code: int, body: bytes) -> None:
        if self._dodag.id is not None:
            src = self._dodag.address
            payload = emit_icmpv6(UnknownIcmpv6(TYPE, code, _RESERVED + body), src, dst)
            self._route(Datagram(src, dst, ICMPV6, payload))
