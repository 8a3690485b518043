"""The table of causes: how each kind is told, what to try against it, and what shows it."""

from collections.abc import Callable
from typing import NamedTuple

from orchestrator.explain import firmware_advice as firmware
from orchestrator.explain.descriptions import Describer, Description
from orchestrator.explain.fitting import Remedy
from orchestrator.explain.impacts import Impact
from orchestrator.explain.remedies import Adviser
from orchestrator.explain.root_cause import CauseKind


class Account(NamedTuple):
    """One kind of cause. Text stands in for a method, and `{}` in it for the cause's nodes."""

    title: str
    describe: Callable[[Describer, Impact], Description] | str
    advise: Callable[[Adviser, Impact], Remedy] | str
    # What a packet's trace has to show: an attempt's outcome, or a reason for a drop. The kinds
    # with none cost packets that never went on the air, so a node's story shows them instead.
    symptoms: str = ""
    in_firmware: firmware.InFirmware = firmware.InFirmware()


CAUSES = {
    CauseKind.QUEUE: Account(
        "Overloaded queue", Describer.queue, Adviser.queue, "queue_full", firmware.QUEUE
    ),
    CauseKind.HIDDEN: Account(
        "Hidden terminal", Describer.hidden, Adviser.collision, "collision", firmware.CONTENTION
    ),
    CauseKind.COLLISION: Account(
        "Collisions between neighbours",
        Describer.collision,
        Adviser.collision,
        "collision",
        firmware.CONTENTION,
    ),
    CauseKind.BROADCAST: Account(
        "Overloaded broadcast cells",
        Describer.broadcast,
        Adviser.broadcast,
        "collision receiver_sending",
        firmware.CONTENTION,
    ),
    CauseKind.REPAIR: Account(
        "Global repair",
        Describer.repair,
        Adviser.repair,
        "collision receiver_sending no_route",
        firmware.REPAIR,
    ),
    CauseKind.BEACONS: Account("Colliding beacons", Describer.beacons, Adviser.beacons),
    CauseKind.JAMMED: Account(
        "Jammed channel", Describer.jammed, Adviser.jammed, "jammed", firmware.JAMMED
    ),
    CauseKind.LINK: Account("Lossy link", Describer.link, Adviser.link, "link_loss", firmware.LINK),
    CauseKind.RANGE: Account("Out of range", Describer.range, Adviser.range, "out_of_range"),
    CauseKind.OUTAGE: Account("Link outage", Describer.outage, Adviser.outage, "out_of_range"),
    CauseKind.DRIFT: Account(
        "Clock drift", Describer.drift, Adviser.drift, "drift", firmware.DRIFT
    ),
    CauseKind.FULL: Account("Full parent", Describer.full, Adviser.full),
    CauseKind.DEAD: Account(
        "Dead node", Describer.dead, Adviser.dead, "receiver_dead receiver_scanning node_killed"
    ),
    CauseKind.DEAF: Account(
        "Receiver not listening",
        Describer.deaf,
        Adviser.deaf,
        "receiver_asleep receiver_sending other_channel no_ack",
        firmware.CONTENTION,
    ),
    CauseKind.JOINING: Account(
        "Slow to join",
        Describer.joining,
        Adviser.joining,
        "not_joined no_route desync",
        firmware.JOINING,
    ),
    CauseKind.MISMATCH: Account(
        "A network that cannot be followed", Describer.mismatch, Adviser.mismatch
    ),
    CauseKind.LOOP: Account(
        "Routing loop", "Packets went round in circles at {}.", Adviser.loop, "loop hop_limit"
    ),
    CauseKind.DISCARDING: Account(
        "A node that does not forward",
        Describer.discarding,
        Adviser.discarding,
        "not_forwarded queue_full",  # the second is a guess from frames
        firmware.DISCARDING,
    ),
    CauseKind.UNSEEN: Account(
        "Dropped inside a node",
        "Packets never came on the air from {}. "
        "With no log of drops there, the reasons are inferred from the frames.",
        Adviser.unseen,
        "queue_full not_sent not_forwarded",
        firmware.UNSEEN,
    ),
    CauseKind.UNKNOWN: Account("Nodes that cannot be judged", Describer.unknown, ""),
    CauseKind.OTHER: Account(
        "Other losses", "The log shows no deeper cause for some drops at {}.", ""
    ),
}
