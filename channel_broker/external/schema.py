"""The error that a client's bad message raises."""

from channel_broker.schema import ProtocolError

__all__ = ["ProtocolError"]
