"""Schedulers, and the interface that they share."""

from node_agent.schedulers.interface import Cell, Outgoing, Scheduler, SettingError, within

__all__ = ["Cell", "Outgoing", "Scheduler", "SettingError", "within"]
