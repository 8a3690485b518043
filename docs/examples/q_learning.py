"""A scheduler that learns by Q-learning in which slot to send, so that its frames stop colliding.

Every node listens in all slots, and sends its unicasts in one. An ACK is a reward of 1 for that
slot, and a failure one of 0. There is a single state, so the table has a value for each slot.
"""

from dataclasses import dataclass

from node_agent.plugins import Learner
from node_agent.schedulers import Cell, Scheduler, within


@dataclass(frozen=True)
class QSettings:
    slots: int = 6
    alpha: float = 0.2  # the learning rate
    epsilon: float = 0.02  # how often it tries a slot at random

    def __post_init__(self):
        within(self, slots=(1, 100), alpha=(0, 1), epsilon=(0, 1))


class QLearning(Learner, Scheduler):
    name = "q-learning"
    Settings = QSettings
    q = None

    def restore(self, state):
        self.q = state

    def on_finish(self):
        return self.q

    def start(self):
        node, slots = self.node, range(1, self.settings.slots + 1)
        self.q = self.q or [node.rng.uniform(0.4, 0.5) for _ in slots]
        self.choices = [Cell(0, slot, 0, tx=True, rx=True) for slot in slots]
        self.common = Cell(0, 0, 0, kind="broadcast", tx=True, rx=True, shared=True)
        node.schedule.add_slotframe(0, len(slots) + 1)
        node.schedule.replace(0, [self.common, *self.choices])
        self.choose()

    def choose(self):
        if self.node.rng.random() < self.settings.epsilon:
            self.action = self.node.rng.randrange(len(self.q))
        else:
            self.action = self.q.index(max(self.q))

    def tx_cells(self, frame):
        return [self.common if frame.neighbor is None else self.choices[self.action]]

    def on_attempt(self, frame, cell, acked):
        if frame.kind == "data":
            self.q[self.action] += self.settings.alpha * (acked - self.q[self.action])
            self.node.measure("acked", acked)
            self.choose()
