"""The four schedulers that each experiment compares, each a line of its plots."""

from typing import Any

GT_TSCH = "GT-TSCH"
NO_GAME = "GT-TSCH, game off"
ORCHESTRA = "Orchestra, authors'"
SENDER_BASED = "Orchestra, sender-based"
LINES = (GT_TSCH, NO_GAME, ORCHESTRA, SENDER_BASED)


def scheduler_settings(line: str, unicast: int) -> dict[str, Any]:
    """The scenario keys that select one line of the paper's plots.

    The paper makes GT-TSCH's slotframe four times Orchestra's unicast one.
    """
    tables: dict[str, dict[str, Any]] = {
        GT_TSCH: {"slotframe": 4 * unicast, "game": True},
        NO_GAME: {"slotframe": 4 * unicast, "game": False},
        ORCHESTRA: {"mode": "receiver", "eb": 34, "unicast": unicast, "common": 12},
        SENDER_BASED: {"mode": "sender", "eb": 397, "unicast": unicast, "common": 31},
    }
    name = "gt-tsch" if line in (GT_TSCH, NO_GAME) else "orchestra"
    return {"scheduler.name": name} | {f"scheduler.{name}.{k}": v for k, v in tables[line].items()}
