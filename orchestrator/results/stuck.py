"""Why a node is not joined, in words."""

from collections.abc import Mapping, Sequence

from channel_broker.protocol import Event
from orchestrator.results.network import NetworkState, NodeState

_K2 = 2  # its key index
UNKNOWN = "unknown"
_WHY_UNKNOWN = {
    "secured": "its frames are secured, and cannot be read without its keys in [security]",
    "other_root": "its DODAG's root is a node that the scenario does not mark with root = true",
    "no_rpl": "it sends no RPL message, and no packet to a root, that would show a parent",
}


def note_wrong_key(network: NetworkState, rejected: Event) -> None:
    """Take a `frame_rejected`. If two nodes disagree on K2, a joined one shuts the other out."""
    one, other = network.nodes.get(rejected["node"]), network.nodes.get(rejected.get("sender", 0))
    if rejected.get("key_index") != _K2 or not (one and other):
        return
    for joined, outsider in (one, other), (other, one):
        if network.hops(joined.id) is not None and not outsider.root and outsider.parent is None:
            text = "has another security.k2"
            outsider.refusal = {"sender": joined.id, "kind": "data", "cause": "key", "text": text}


def why_stuck(network: NetworkState, node: NodeState) -> dict[str, str] | None:
    """The `step` at which a node is stuck and `why`; None if it is joined."""
    if network.hops(node.id) is not None:
        return None
    if not node.alive:
        step, why = "dead", "its battery ran out" if node.ran_out else "it was killed"
    elif node.unknown == "other_root":  # whatever parent it shows
        step, why = UNKNOWN, _WHY_UNKNOWN[node.unknown]
    elif node.parent is not None:
        path = " -> ".join(map(str, network.path(node.id)))
        step, why = "routing", f"its parents ({path}) do not lead to a live root"
    elif node.external:
        step, why = "external", "an external program plays it, and shows no parent"
    elif node.unknown and not node.refusal:
        step, why = UNKNOWN, _WHY_UNKNOWN[node.unknown]
    elif node.refusal:
        step = {"eb": "scanning", "join": "joining"}.get(node.refusal["kind"], "routing")
        why = refusal_text(node.refusal)
    elif node.pledge and node.synchronised and not node.has_keys:
        step = "joining"
        why = f"it keeps time with node {node.time_source}, but has had no Join Response"
    else:
        step, why = "routing" if node.synchronised else "scanning", _why_no_parent(network, node)
    return {"step": step, "why": why}


def stuck_text(node: int, stuck: Mapping[str, str]) -> str:
    """A sentence on a node that is not known to be joined."""
    if stuck["step"] == UNKNOWN:
        return f"Whether node {node} is joined is unknown: {stuck['why']}"
    return f"Node {node} is not joined ({stuck['step']}): {stuck['why']}"


def refusal_text(refusal: Event) -> str:
    """What a node has heard and cannot follow."""
    if refusal["kind"] == "join":
        return f"it gets no keys, as {refusal['text']}"
    kind = "frame" if refusal["kind"] == "data" else refusal["kind"].upper()
    return f"it cannot follow the {kind}s of node {refusal['sender']}, which {refusal['text']}"


def _why_no_parent(network: NetworkState, node: NodeState) -> str:
    joined = [n for n in node.hears if network.hops(n) is not None]
    if not node.hears:
        return "it is out of every other node's range"
    if not joined:
        return f"it hears only {node_names(list(node.hears))}, not in a DODAG either"
    if not any(node.id in network.nodes[n].hears for n in joined):
        return f"it hears {node_names(joined)}, but is not heard in return"
    if node.firmware and node.synchronised:
        return "it sends frames, but no DAO or packet that would show a parent"
    if node.firmware:
        hint = "; its firmware may lack security.k1" if node.secured else ""
        return f"it is silent, though it is in range of {node_names(joined)}{hint}"
    if not node.synchronised:
        return f"it has caught no beacon, though it is in range of {node_names(joined)}"
    if not node.candidates:
        lacks = "no parent yet" if node.candidates is None else "received no DIO"
        return f"it keeps time with node {node.time_source}, but has {lacks}"
    return f"RPL accepts no parent among {node_names(node.candidates)}: a bad link or rank"


def node_names(nodes: Sequence[int]) -> str:
    """As in "node 3" or "nodes 3, 4", cut short if there are many."""
    listed = ", ".join(map(str, nodes[:6])) + (" and more" if len(nodes) > 6 else "")
    return f"node {listed}" if len(nodes) == 1 else f"nodes {listed}"
