"""The built-in schedulers, for plug-ins to subclass."""

from node_agent.schedulers.a3 import A3
from node_agent.schedulers.alice import Alice
from node_agent.schedulers.gt_tsch.plus import GtTschPlus
from node_agent.schedulers.gt_tsch.scheduler import GtTsch
from node_agent.schedulers.minimal import Minimal
from node_agent.schedulers.msf import Msf
from node_agent.schedulers.orchestra import Orchestra
from node_agent.schedulers.ost.scheduler import Ost
from node_agent.schedulers.static import Static

__all__ = ["A3", "Alice", "GtTsch", "GtTschPlus", "Minimal", "Msf", "Orchestra", "Ost", "Static"]
