"""Schedules that come from the scenario."""

import re
import tomllib

import pytest

from orchestrator import load_scenario
from orchestrator.errors import InputError
from tests.manual import manual_page
from tests.support import emulate, events, line

HOPPING = [17, 23, 15, 25, 19, 11, 13, 21]


def link(sender, receiver, slot, **more):
    return {"from": sender, "to": receiver, "slot": slot, **more}


def test_the_documented_schedule_carries_data_in_its_cells_only(tmp_path):
    page = manual_page("schedulers.md").read_text()
    scenario = tomllib.loads(re.search(r"```toml\n(.*?)```", page, re.S)[1])
    summary = emulate(scenario, {"duration_s": 100}, tmp_path / "run")
    used = {
        (e["node"], e["to"], e["asn"] % 11, (HOPPING.index(e["channel"]) - e["asn"]) % 8)
        for e in events(tmp_path / "run", "tx")
        if e["kind"] == "data"
    }
    assert used == {(3, 2, 1, 1), (2, 1, 2, 2), (2, 1, 3, 2)}
    assert summary["pdr"] == 1
    assert emulate(tmp_path / "run" / "scenario.toml") == summary


def test_senders_share_a_cell_with_backoff(tmp_path):
    cells = [link(n, 1, 3, shared=True) for n in (2, 3)]
    static = {"cells": cells, "broadcast_slots": [0, 4]}
    scenario = {"topology": line(3, 10), "scheduler": {"name": "static", "static": static}}
    summary = emulate(scenario, {"warmup_s": 200, "duration_s": 100}, tmp_path)
    sent = events(tmp_path, "tx")
    assert {e["asn"] % 7 for e in sent if e["kind"] == "eb"} == {0, 4}
    assert {e["outcome"] for e in sent if e["cell"] == "data"} == {"acked", "collision"}
    assert summary["pdr"] == 1


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"cells": [link(2, 1, 7)]}, "cells[0].slot must be from 0 to 6"),
        ({"cells": [link(2, 1, 0)]}, "cells[0].slot is 0, a broadcast slot"),
        ({"cells": [link(2, 1, 1, channel=8)]}, "cells[0].channel is an offset"),
        ({"cells": [link(2, 1, 1, channel=-1)]}, "cells[0].channel is an offset"),
        ({"cells": [link(9, 1, 1)]}, "cells[0].from is 9, which is not in the topology"),
        ({"cells": [link(2, 2, 1)]}, "cells[0].to must differ"),
        ({"cells": [{"from": 2, "slot": 1}]}, "cells[0].to is missing"),
        ({"cells": [link(3, 2, 1), link(2, 1, 1)]}, "cells[1] needs node 2 in slot 1"),
        ({"cells": [link(3, 1, 1), link(2, 1, 1)]}, "cells[1] needs node 1 in slot 1"),
        ({"cells": [link(2, 1, 1, shared=True)] * 2}, "cells[1] needs node 2 in slot 1"),
        ({"broadcast_slots": []}, "broadcast_slots must list at least one"),
        ({"broadcast_slots": [0, 7]}, "broadcast_slots[1] must be from 0 to 6"),
    ],
)
def test_a_bad_schedule_is_refused_before_the_run(table, message):
    with pytest.raises(InputError, match=re.escape(f"scheduler.static.{message}")):
        load_scenario({"topology": line(3), "scheduler": {"name": "static", "static": table}})
