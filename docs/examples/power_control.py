"""Power control: each node sends only as strongly as its parent and its children need.

A node puts its power into its EBs. A neighbour takes the signal strength from that, and so knows
the path's loss, which is the same both ways. Run it with
`--plugin power_control.py --set scheduler.name=power-control --set radio.model=sinr`.
"""

from node_agent.schedulers.built_in import Minimal
from node_agent.wire import VendorIE

OUI = 0x020000
WANTED_DBM = -88  # at the receiver: 10 dB above the noise
LOWEST_DBM, HIGHEST_DBM = -25, 0
PERIOD_S = 30


class PowerControl(Minimal):
    name = "power-control"

    def start(self):
        super().start()
        self.losses = {}  # in dB, by neighbour
        self.node.tx_power_dbm = HIGHEST_DBM
        self.timer = self.node.timer(self.adjust)
        self.timer.start(PERIOD_S)

    def beacon_ies(self):
        return [VendorIE(OUI, round(self.node.tx_power_dbm).to_bytes(1, signed=True))]

    def on_beacon(self, sender, ies):
        rssi = self.node.rssi(sender)
        for ie in ies:
            if ie.oui == OUI and rssi is not None:
                self.losses[sender] = int.from_bytes(ie.content, signed=True) - rssi

    def adjust(self):
        """A root, and a node that knows too little, stay at full power."""
        node = self.node
        peers = [node.parent, *node.children]
        if all(peer in self.losses for peer in peers):
            needed = WANTED_DBM + max(self.losses[peer] for peer in peers)
            node.tx_power_dbm = min(HIGHEST_DBM, max(LOWEST_DBM, round(needed)))
        else:
            node.tx_power_dbm = HIGHEST_DBM
        self.timer.start(PERIOD_S)
