"""The time of each step of secure joining, for the summary."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from orchestrator.results.headline import ratio
from orchestrator.results.network import NodeState

_STEPS = ("synchronised_s", "requested_s", "keys_s", "joined_s")


def steps_of(node: NodeState) -> dict[str, Any]:
    """A pledge's entry in `per_node`: when it first took each step, and its requests in all."""
    if not node.pledge:
        return {}
    return {"join": {step: getattr(node, step) for step in _STEPS} | {"requests": node.requests}}


def mean_steps(nodes: Iterable[NodeState]) -> dict[str, Any]:
    """The summary's `join`, if there are pledges. The means are of those that took every step."""
    if not (pledges := [node for node in nodes if node.pledge]):
        return {}
    whole = [each for each in pledges if all(getattr(each, step) is not None for step in _STEPS)]
    means = {
        step: ratio(math.fsum(getattr(each, step) for each in whole), len(whole)) for step in _STEPS
    }
    counts = {"pledges": len(pledges), "joined": len(whole)}
    return {"join": {**counts, **means, "requests": sum(each.requests for each in pledges)}}


def join_text(join: Mapping[str, Any]) -> str:
    """A sentence on the summary's `join`."""
    text = f"Secure join: {join['joined']:,} of {join['pledges']:,} pledges"
    text += f", with {join['requests']:,} requests"
    if not join["joined"]:
        return text
    eb_s, keys_s, parent_s = (join[step] for step in ("synchronised_s", "keys_s", "joined_s"))
    text += f"; on average an EB at {eb_s:,.0f} s, the keys at {keys_s:,.0f} s"
    return f"{text} and a parent at {parent_s:,.0f} s"
