"""The table of causes: how each kind is told, what to try against it, and what shows it."""

from collections.abc import Callable
from typing import NamedTuple

from orchestrator.explain.descriptions import Describer, Description
from orchestrator.explain.impacts import Impact
from orchestrator.explain.remedies import Adviser, Remedy
from orchestrator.explain.root_cause import Kind


class Explanation(NamedTuple):
    """One kind of cause. In `describe` and `also`, `{}` stands for nodes."""

    title: str
    describe: Callable[[Describer, Impact], Description] | str
    advise: Callable[[Adviser, Impact], Remedy] | str
    also: str = ""  # a sentence on the nodes that the description leaves out
    # What a packet's trace has to show: an attempt's outcome, or a reason for a drop. The kinds
    # with none cost packets that never went on the air, so a node's story shows them instead.
    symptoms: str = ""


_COLLIDED = "Frames also collided at {}."

CAUSES = {
    Kind.QUEUE: Explanation(
        "Overloaded queue",
        Describer.queue,
        Adviser.queue,
        "Queues also overflowed at {}.",
        "queue_full",
    ),
    Kind.HIDDEN: Explanation(
        "Hidden terminal", Describer.hidden, Adviser.collision, _COLLIDED, "collision"
    ),
    Kind.COLLISION: Explanation(
        "Collisions between neighbours",
        Describer.collision,
        Adviser.collision,
        _COLLIDED,
        "collision",
    ),
    Kind.BROADCAST: Explanation(
        "Overloaded broadcast cells",
        Describer.broadcast,
        Adviser.broadcast,
        "",
        "collision receiver_sending",
    ),
    Kind.BEACONS: Explanation(
        "Colliding beacons", Describer.beacons, Adviser.beacons, "The EBs of {} collide too."
    ),
    Kind.JAMMED: Explanation("Jammed channel", Describer.jammed, Adviser.jammed, "", "jammed"),
    Kind.LINK: Explanation(
        "Lossy link", Describer.link, Adviser.link, "Frames from {} faded too.", "link_loss"
    ),
    Kind.RANGE: Explanation(
        "Out of range", Describer.range, Adviser.range, "Also out of range: {}.", "out_of_range"
    ),
    Kind.OUTAGE: Explanation("Link outage", Describer.outage, Adviser.outage, "", "out_of_range"),
    Kind.DRIFT: Explanation("Clock drift", Describer.drift, Adviser.drift, "", "drift"),
    Kind.FULL: Explanation("Full parent", Describer.full, Adviser.full, "Also full: {}."),
    Kind.DEAD: Explanation(
        "Dead node",
        Describer.dead,
        Adviser.dead,
        "Also switched off: {}.",
        "receiver_dead receiver_scanning node_killed",
    ),
    Kind.DEAF: Explanation(
        "Receiver not listening",
        Describer.deaf,
        Adviser.deaf,
        "Frames to {} went unanswered too.",
        "receiver_asleep receiver_sending other_channel no_ack",
    ),
    Kind.JOINING: Explanation(
        "Slow to join",
        Describer.joining,
        Adviser.joining,
        "Also late: {}.",
        "not_joined no_route desync",
    ),
    Kind.MISMATCH: Explanation(
        "A network that cannot be followed",
        Describer.mismatch,
        Adviser.mismatch,
        "Also shut out: {}.",
    ),
    Kind.LOOP: Explanation(
        "Routing loop", "Packets went round in circles at {}.", Adviser.loop, "", "loop hop_limit"
    ),
    Kind.DISCARDING: Explanation(
        "A node that does not forward",
        Describer.discarding,
        "RPL sees its ACKs and stays with it: mend that node, or pin other parents.",
        "Packets also vanished at {}.",
        "not_forwarded queue_full",  # the second is a guess from frames
    ),
    Kind.UNSEEN: Explanation(
        "Dropped inside a node",
        "Packets never came on the air from {}. "
        "With no log of drops there, the reasons are inferred from the frames.",
        "Have that node print its drops, and look at the size of its queue.",
        symptoms="queue_full not_sent not_forwarded",
    ),
    Kind.OTHER: Explanation(
        "Other losses", "The log shows no deeper cause for some drops at {}.", ""
    ),
}
