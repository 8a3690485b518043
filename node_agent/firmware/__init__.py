"""Firmware built for Contiki-NG's `cooja` platform, as a node in place of our stack."""

from node_agent.firmware.host import FirmwareHost
from node_agent.firmware.image import FirmwareError, Image
from node_agent.firmware.microsecond_host import MicrosecondHost, Process
from node_agent.firmware.settings import built_for

__all__ = ["FirmwareError", "FirmwareHost", "Image", "MicrosecondHost", "Process", "built_for"]
