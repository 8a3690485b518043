"""The air: which frames reach which receivers."""

from channel_broker.radio.build import build_medium
from channel_broker.radio.medium import Medium, Reception

__all__ = ["Medium", "Reception", "build_medium"]
