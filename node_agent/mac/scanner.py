"""Looking for a network: the radio stays on, on a channel drawn again after each dwell."""

from channel_broker.protocol import Listening
from node_agent.base.clock import SECOND
from node_agent.base.context import Context
from node_agent.mac.settings import TschSettings

DRAWS = 64  # channels drawn at a time, so that scanning costs one wake a minute


class Scanner:
    def __init__(self, context: Context, settings: TschSettings) -> None:
        self._settings, self._rng = settings, context.rng
        self._timer = context.clock.timer(self._draw)
        self.listening: Listening | None = None  # until the node has planned with it
        self._draw()

    def _draw(self) -> None:
        tsch, rng = self._settings, self._rng
        dwell = max(1, round(tsch.scan_dwell_s * SECOND / tsch.slot_us))
        self.listening = {"scan": rng.choices(tsch.hopping, k=DRAWS), "dwell": dwell}
        self._timer.start(DRAWS * dwell * tsch.slot_us / SECOND)
