"""Schedulers, and the public interface from which built-in ones and plug-ins are written."""

from node_agent.base.clock import NEVER, SECOND
from node_agent.base.settings import SettingError, within
from node_agent.mac.cell import Cell
from node_agent.mac.queues import Outgoing
from node_agent.mac.settings import LARGEST_BE, MAX_BE, TschSettings
from node_agent.schedulers.host import Host
from node_agent.schedulers.interface import Scheduler
from node_agent.sixtop.transaction import Negotiated, Place

__all__ = [
    "LARGEST_BE",
    "MAX_BE",
    "NEVER",
    "SECOND",
    "Cell",
    "Host",
    "Negotiated",
    "Outgoing",
    "Place",
    "Scheduler",
    "SettingError",
    "TschSettings",
    "within",
]
