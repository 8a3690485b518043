"""The public interface from which routing plug-ins and behaviours are written."""

from node_agent.base.settings import SettingError, within
from node_agent.rpl.routing.host import Candidate, Host
from node_agent.rpl.routing.interface import Packet, Routing

__all__ = ["Candidate", "Host", "Packet", "Routing", "SettingError", "within"]
