"""What the tests of nodes that log nothing share."""

from tests.support import line

FROM_THE_BROKER = ("tx", "scenario_event", "radio_time", "final_links")
BASE = {
    "warmup_s": 90,
    "duration_s": 60,
    "drain_s": 60,
    "topology": line(4),
    "scheduler": {"name": "orchestra"},
    "tsch": {"hopping": [15, 20], "eb_period_s": 4},
    "traffic": {"rate_ppm": 20, "reply": True},
}
