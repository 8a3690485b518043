"""The air: which frames reach which receivers. `Link`, `LinkModel` and `Range` are public."""

from channel_broker.radio.build import RadioSpec, build_medium
from channel_broker.radio.medium import Medium, Reception
from channel_broker.radio.model import Link, LinkModel, Range

__all__ = ["Link", "LinkModel", "Medium", "RadioSpec", "Range", "Reception", "build_medium"]
