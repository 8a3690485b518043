"""gt-tsch-plus: GT-TSCH's game and channel allocation, without its limits on size and load."""

from node_agent.schedulers.gt_tsch.plus.scheduler import GtTschPlus

__all__ = ["GtTschPlus"]
