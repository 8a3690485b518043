"""Who is synchronised, and who is whose parent, as frames show it."""

from collections.abc import Callable
from dataclasses import dataclass, field

from channel_broker.protocol import Event
from node_agent import wire
from node_agent.base.addresses import Directory
from orchestrator.results.inference.copies import REPEAT_S
from orchestrator.results.inference.frames import Reading

_INFINITE_RANK = 0xFFFF  # RFC 6550, 17
ANSWERED = ("acked", "ack_lost")


@dataclass(slots=True)
class Member:
    """What is known of a node that may log nothing."""

    root: bool
    logs_sync: bool = False
    logs_parent: bool = False
    synchronised: bool = False
    joined: bool = False
    parent: int | None = None
    rank: int | None = None
    dodag: int | None = None  # its root
    moves: int = 0  # changes of parent
    heard_s: float = 0
    unanswered: bool = False  # its last frame to its parent
    dao: tuple[int, int | None] | None = None  # the receiver and sequence number of its last
    shows_rpl: bool = False
    sealed: bool = False  # it has sent a frame that cannot be read
    # By receiver, its last frame there if that was acknowledged: its `seq`, time and number.
    acked: dict[int, tuple[int, float, int]] = field(default_factory=dict)

    @property
    def unknown(self) -> str | None:
        """Why its frames cannot show whether it has a parent, if that is so."""
        if self.root or self.joined or self.shows_rpl or not self.synchronised:
            return None
        return "secured" if self.sealed else "no_rpl"

    @property
    def drop_reason(self) -> str | None:
        """Why it cannot send a packet now, if it cannot."""
        if self.root or self.joined or self.logs_parent:
            return None
        return "no_route" if self.synchronised else "not_joined"


class Joining:
    """Infers `synchronised`, `desynchronised`, `parent_changed` and `ack_ignored`."""

    def __init__(self, directory: Directory, log: Callable[..., None], has_slots: bool) -> None:
        """`log` takes a node, an event's name and its fields. With no slots, none synchronises."""
        self.members: dict[int, Member] = {}
        self._name, self._log, self._has_slots = directory.name_of_ip, log, has_slots

    def logged(self, event: Event) -> None:
        """Take a node's own event. A node that logs a thing itself is believed from then on."""
        if member := self.members.get(event["node"]):
            if event["event"] == "parent_changed":
                member.logs_parent = True
            else:
                member.logs_sync, member.synchronised = True, event["event"] == "synchronised"

    def switched_off(self, node: int) -> None:
        """Forget the state of a node that was killed or rebooted."""
        if member := self.members.get(node):
            self.members[node] = Member(member.root, moves=member.moves + 1)

    def sent(self, event: Event, reading: Reading) -> None:
        """Take a frame of one of the nodes."""
        node, to, icmp = event["node"], event.get("to"), reading.icmp
        member = self.members[node]
        if reading.kind != "other" or event.get("outcome") in ANSWERED:  # else it may be noise
            self._heard(node, member, event)
        member.shows_rpl |= reading.kind in ("dio", "dis", "dao")
        member.sealed |= reading.sealed
        if to is not None and reading.seq is not None:
            self._note_ack(event, member, reading.seq)
        if isinstance(icmp, wire.Dio):
            member.rank, member.dodag = icmp.rank, self._name(icmp.dodag_id)
            if icmp.rank == _INFINITE_RANK:
                member.dodag = None
                self._move(node, member, None, joined=False)
            elif member.root:
                self._move(node, member, None, joined=True)
        elif isinstance(icmp, wire.Dao) and to is not None and member.dao != (to, reading.seq):
            member.dao = to, reading.seq
            # In either mode a DAO leaves by the parent. A No-Path DAO may go to a former one.
            if any(isinstance(each, wire.Transit) and each.lifetime for each in icmp.options):
                self.sent_up(node, to)
        if to is not None and to == member.parent:
            member.unanswered = event["outcome"] not in ANSWERED

    def sent_up(self, node: int, to: int) -> None:
        """The node has chosen `to` for something that goes to the root."""
        member = self.members[node]
        if not member.root:
            self._move(node, member, to, joined=True)

    def addressed(self, event: Event) -> None:
        """Take a unicast to one of the nodes."""
        node, member = event["to"], self.members[event["to"]]
        if event["outcome"] in ANSWERED:
            self._heard(node, member, event)
        elif event["outcome"] == "receiver_scanning":
            self._left(node, member, "scanning")

    def expire(self, before_s: float) -> None:
        """Take each node that lost touch with its parent, and is silent since, to have left."""
        for node, member in self.members.items():
            if member.unanswered and member.heard_s < before_s:
                self._left(node, member, "silent")

    def _note_ack(self, event: Event, member: Member, seq: int) -> None:
        """A frame that is sent again after its ACK has arrived shows that the ACK was not taken."""
        last_seq, sent_s, frame = member.acked.pop(event["to"], (None, 0, 0))
        if seq == last_seq and event["t"] - sent_s < REPEAT_S:
            self._log(event["node"], "ack_ignored", frame=frame)
        if event["outcome"] == "acked":
            member.acked[event["to"]] = seq, event["t"], event["frame"]

    def _heard(self, node: int, member: Member, event: Event) -> None:
        member.heard_s = event["t"]
        if not (member.synchronised or member.logs_sync):
            member.synchronised = True
            if self._has_slots:
                self._log(node, "synchronised", time_source=None, asn=event["asn"])

    def _left(self, node: int, member: Member, cause: str) -> None:
        if member.synchronised and not (member.logs_sync or member.logs_parent):
            if self._has_slots:
                self._log(node, "desynchronised", cause=cause, time_source=member.parent)
            else:
                self._move(node, member, None, joined=False)
            self.switched_off(node)

    def _move(self, node: int, member: Member, parent: int | None, joined: bool) -> None:
        old = member.parent
        if (old, member.joined) == (parent, joined):
            return
        member.parent, member.joined, member.unanswered = parent, joined, False
        member.moves += 1
        if member.rank == _INFINITE_RANK and joined:
            member.rank = None
        if not member.logs_parent:
            root = member.dodag
            self._log(node, "parent_changed", parent=parent, old=old, rank=member.rank, root=root)
