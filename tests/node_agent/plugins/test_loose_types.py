"""Plug-ins that Python's own rules admit, though their annotations would not, in either build."""

import numpy as np
import pytest

from node_agent.schedulers.minimal import Minimal
from tests.support import digests, emulate, line

SOURCE = """
import numpy as np

from node_agent.rpl.objectives import Mrhof
from node_agent.schedulers.{module} import {base} as Base


def converted(base, hook, convert):
    def method(self, *arguments):
        return convert(getattr(base, hook)(self, *arguments))

    return method


class Loose(Base):
    name = "loose"

    def on_parent(self, old):
        super().on_parent(old)
        node = self.node
        for neighbor in None, np.int64(1), 1:
            node.etx(neighbor), node.queue_length(neighbor)
            node.sixtop.cells(neighbor), node.sixtop.busy(neighbor)
            node.schedule.tx_cells(neighbor)
        node.eui64(np.uint8(1)), node.neighbors(np.int32(60)), node.discard(np.int64(99))
        node.avoid_channels(np.int64(99), np.array([11]))
        for seconds in np.int64(1), np.float32(0.5), True:
            node.timer(lambda: "a value").start(seconds)
        return self


class LooseObjective(Mrhof):
    name = "loose"


for cls, base in (Loose, Base), (LooseObjective, Mrhof):
    for hook in dir(base):
        if (hook.startswith("on_") and hook not in ("on_parent", "on_request")) or hook == "start":
            setattr(cls, hook, converted(base, hook, lambda _: "a value"))
for convert, hooks in {{
    int: ("admits", "advertises", "try_again"),
    np.bool_: ("welcomes",),
    np.int64: ("max_be", "queue_priority"),
    np.float64: ("beacon_period_s", "sixp_timeout_s", "switch_cost"),
    tuple: ("tx_cells", "backoff_cells", "cells"),
    list: ("advertised_cells", "beacon_ies", "dio_options"),
}}.items():
    for hook in hooks:
        setattr(Loose, hook, converted(Base, hook, convert))
for hook, convert in {{
    "path_cost": np.float64, "accepts": int, "penalty": np.float32, "switch_threshold": np.int64
}}.items():
    setattr(LooseObjective, hook, converted(Mrhof, hook, convert))
"""
LOSSY = {
    "warmup_s": 150,
    "duration_s": 60,
    "topology": line(4, spacing_m=20),
    "radio": {"prr": 0.8},
    "traffic": {"rate_ppm": 30, "reply": True},
    "event": [{"at_s": 160, "action": "reboot", "node": 2}],
}


@pytest.mark.parametrize(
    ("name", "module", "base"),
    [("orchestra", "orchestra", "Orchestra"), ("gt-tsch", "gt_tsch.scheduler", "GtTsch")],
)
def test_numpys_numbers_and_spare_results_change_no_frame(tmp_path, name, module, base):
    (plugin := tmp_path / "loose.py").write_text(SOURCE.format(module=module, base=base))
    summary = emulate(LOSSY, {"scheduler.name": name}, tmp_path / "strict")
    chosen = {"scheduler.name": "loose", "rpl.objective": "loose"}
    emulate(LOSSY, chosen, tmp_path / "loose", plugins=[plugin])
    assert summary["delivered"] > 0
    assert digests(tmp_path / "loose") == digests(tmp_path / "strict")


def test_a_message_takes_numpys_ids_and_its_hook_may_return_a_value(tsch_network):
    class Loose(Minimal):
        name = "loose"
        sees_tree = 1

        def on_message(self, sender, payload):
            self.node.log("loose_message", sender=sender)
            return "a value"

    net = tsch_network(2, {"scheduler.name": "loose", "tsch.eb_period_s": 1}, plugins=Loose)
    net.run_until(lambda: net.parent(2) == 1)
    net.act(2, lambda node: node.send_message(np.int64(1), bytearray(b"hello")))
    net.run(10)
    assert [event["sender"] for event in net.events("loose_message")] == [2]
