"""A Gymnasium environment in which an agent sets how many cells of a slotframe are in use."""

import gymnasium
import numpy

from node_agent.schedulers import Cell, Scheduler
from orchestrator import Simulation, load_scenario

SLOTS, STEP_S, STEPS = 11, 5, 12
CELL_COST = 0.03  # of a reward of at most 1
SCENARIO = {
    "warmup_s": 30,
    "duration_s": STEP_S * STEPS,
    "drain_s": 1,
    "topology": {"kind": "line", "count": 3},
    "radio": {"range_m": 40},
    "tsch": {"hopping": [15, 20], "eb_period_s": 2},
    "traffic": {"rate_ppm": 180, "pattern": "poisson"},
    "scheduler": {"name": "steered"},
}


class Steered(Scheduler):
    name = "steered"

    def start(self):
        self.node.schedule.add_slotframe(0, SLOTS)
        self.on_command(1)

    def on_command(self, count):
        cells = [Cell(0, slot, 0, tx=True, rx=True, shared=True) for slot in range(count)]
        self.node.schedule.replace(0, cells)
        return 0 if self.node.parent is None else self.node.queue_length(self.node.parent)


class CellsEnv(gymnasium.Env):
    """An action is the number of cells less one. An observation is each node's queue length."""

    def __init__(self):
        self.action_space = gymnasium.spaces.Discrete(SLOTS)
        self.observation_space = gymnasium.spaces.Box(0, 64, (3,), numpy.int64)
        self.sim = None

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.close()
        changes = {"seed": int(self.np_random.integers(1 << 30))}
        self.sim = Simulation(load_scenario(SCENARIO, changes, plugins=Steered), transport="inline")
        self.sim.run(SCENARIO["warmup_s"])
        self.steps, self.before = 0, self.sim.summary()
        return self.set_cells(1), {}

    def step(self, action):
        self.set_cells(cells := int(action) + 1)
        self.sim.run(STEP_S)
        self.steps, now = self.steps + 1, self.sim.summary()
        made, arrived = (now[key] - self.before[key] for key in ("generated", "delivered"))
        self.before = now
        reward = min(1, arrived / max(1, made)) - CELL_COST * cells
        return self.set_cells(cells), reward, False, self.steps == STEPS, {"pdr": now["pdr"]}

    def set_cells(self, count):
        queues = numpy.zeros(3, numpy.int64)
        for place, node in enumerate(self.before["per_node"]):
            if node["hops"] is not None:  # a node that is not synchronised takes no command
                queues[place] = self.sim.command(node["id"], count)
        return queues

    def close(self):
        if self.sim:
            self.sim.close()
