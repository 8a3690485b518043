"""An objective function that spares weak batteries: MRHOF, with a penalty for a weak parent.

Each node puts the charge that it has left into its DIOs. Run it with
`--plugin spare_batteries.py --set rpl.objective=spare-batteries`.
"""

import struct
from dataclasses import dataclass

from node_agent.rpl.objectives import Mrhof
from node_agent.wire import UnknownOption

OPTION = 0xF1  # unassigned
CHARGE = struct.Struct(">f")


class SpareBatteries(Mrhof):
    name = "spare-batteries"
    code_point = 0xFF01

    @dataclass(frozen=True)
    class Settings:
        weight: float = 1024  # in rank: the penalty for an empty battery
        period_s: float = 60  # between DIOs, which Trickle alone would make too rare

    def start(self):
        self.charges = {}  # of the neighbours, in mAh
        self.timer = self.node.timer(self.announce)
        self.timer.start(self.settings.period_s)

    def announce(self):
        if self.node.children:
            self.node.send_dio()
        self.timer.start(self.settings.period_s)

    def dio_options(self):
        return [UnknownOption(OPTION, CHARGE.pack(self.node.charge_mah))]

    def on_dio(self, sender, options):
        for option in options:
            if option.type == OPTION and len(option.data) == CHARGE.size:
                (self.charges[sender],) = CHARGE.unpack(option.data)

    def penalty(self, neighbor):
        """By how far its charge falls short of our own battery's capacity."""
        if neighbor not in self.charges or self.charges[neighbor] >= self.node.battery_mah:
            return 0
        return self.settings.weight * (1 - self.charges[neighbor] / self.node.battery_mah)
