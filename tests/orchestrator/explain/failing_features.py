"""More families of failing scenarios: with flows, a node's own settings, faults and firmware."""

from tests.keys import KEYS, OTHER_KEY
from tests.orchestrator.explain.failing import HOPPING, plants
from tests.support import line, placed

MACS = ("tsch", "csma")
LIGHT = {"rate_ppm": 4}
# Node 4 hears nodes 2 and 3, which hear the root.
DIAMOND = placed((0, 0), (35, 20), (35, -20), (70, 0))


def _flow(**keys):
    return {"traffic": LIGHT, "flow": [{"name": "load", **keys}]}


@plants("queue")
def flow_across(rng, start_s, folder):
    chains = {"kind": "chains", "chains": 2, "hops": 2, "spacing_m": 40}
    keys = {"from": 3, "to": rng.choice([4, 5]), "rate_ppm": rng.choice([300, 500])}
    return {"topology": chains, **_flow(**keys)}


@plants("queue")
def flow_down(rng, start_s, folder):
    keys = {"from": "root", "to": "all", "rate_ppm": rng.choice([90, 150, 240])}
    return {"topology": line(rng.randint(3, 4)), **_flow(**keys)}


@plants("queue")
def flow_in_bursts(rng, start_s, folder):
    burst = {"pattern": "burst", "burst_size": rng.choice([12, 20]), "rate_ppm": 20}
    return _flow(**{"from": [2, 3]}, **burst, reply=rng.random() < 0.5)


@plants("queue")
def flow_of_fragments(rng, start_s, folder):
    return _flow(**{"from": 3}, payload_bytes=rng.choice([500, 1000]), rate_ppm=60)


@plants("queue")
def own_queue(rng, start_s, folder):
    return {
        "topology": line(rng.randint(3, 4)),
        "traffic": {"pattern": "burst", "burst_size": rng.randint(3, 5), "rate_ppm": 10},
        "node": [{"id": rng.randint(2, 3), "tsch": {"queue": rng.randint(1, 2)}}],
    }


@plants("link")
def own_retries(rng, start_s, folder):
    return {
        "topology": line(rng.randint(3, 4)),
        "radio": {"prr": rng.choice([0.8, 0.88])},
        "traffic": {"rate_ppm": 10},
        "node": [{"id": 2, "tsch": {"max_retries": 0}}],
    }


@plants("discarding")
def discarding_relay(rng, start_s, folder):
    relay = rng.randint(2, 3)
    nodes = [{"id": relay, "discard": rng.choice([0.4, 0.7, 1])}, {"id": 4, "parent": relay}]
    return {"topology": DIAMOND, "traffic": {"rate_ppm": 10}, "node": nodes}


@plants("drift")
def own_drift(rng, start_s, folder):
    tsch = {"learn_drift": False, "keepalive_s": rng.choice([40, 60])}
    node = {"id": rng.randint(2, 3), "drift_ppm": rng.choice([-600, 400, 900]), "tsch": tsch}
    return {"topology": line(3), "traffic": LIGHT, "node": [node]}


@plants("mismatch")
def wrong_key(rng, start_s, folder):
    node = {"id": rng.randint(2, 3), "security": {rng.choice(["k1", "k2"]): OTHER_KEY}}
    return {"topology": line(rng.randint(3, 4)), "security": KEYS, "node": [node]}


@plants("link")
def pinned_to_a_weak_link(rng, start_s, folder):
    weak = {"at_s": 0, "action": "link", "from": 4, "to": 2, "prr": rng.choice([0.2, 0.35])}
    return {"topology": DIAMOND, "node": [{"id": 4, "parent": 2}], "event": [weak]}


def _event(rng, start_s, action, **keys):
    return {"at_s": start_s + rng.randint(5, 40), "action": action, **keys}


@plants("dead")
def dead_relay_of_a_flow(rng, start_s, folder):
    flow = _flow(**{"from": "root", "to": 4}, rate_ppm=20, reply=True)
    return {"topology": line(4, 35), "event": [_event(rng, start_s, "kill", node=3)], **flow}


@plants("dead")
def rebooted_root(rng, start_s, folder):
    return {
        "rpl": {"mode": rng.choice(["storing", "non-storing"])},
        "traffic": {"rate_ppm": 6, "reply": True},
        "duration_s": 400,
        "event": [_event(rng, start_s, "reboot", node=1)],
    }


@plants("link")
def fading_link(rng, start_s, folder):
    fade = _event(rng, start_s, "link", to=2, prr=rng.choice([0.25, 0.4]), **{"from": 3})
    return {"topology": line(rng.randint(3, 4), 35), "event": [fade], "traffic": {"rate_ppm": 10}}


@plants("range")
def moved_away(rng, start_s, folder):
    move = _event(rng, start_s, "move", node=3, x=40 + rng.randint(55, 80), y=0)
    return {"topology": line(3), "event": [move], **_flow(**{"from": 3, "to": 2}, rate_ppm=10)}


@plants("repair")
def global_repair(rng, start_s, folder):
    return {
        "topology": {"kind": "grid", "rows": 4, "columns": rng.randint(3, 4), "roots": [1]},
        "scheduler": {"name": rng.choice(["orchestra", "alice", "minimal"])},
        "warmup_s": 1200,
        "traffic": LIGHT,
        "event": [_event(rng, 1200, "global_repair", node=1)],
    }


@plants("queue")
def rising_rate(rng, start_s, folder):
    rise = _event(rng, start_s, "rate", node=3, rate_ppm=rng.choice([600, 1000]))
    return {"traffic": LIGHT, "event": [rise]}


@plants("jammed")
def jammed_flow(rng, start_s, folder):
    jammer = {"channels": rng.sample(HOPPING, rng.randint(4, 5)), "start_s": start_s + 10}
    return {"radio": {"jammer": [jammer]}, **_flow(**{"from": "root", "to": 3}, rate_ppm=20)}


def _contiki(mac, count, spacing_m=40, **keys):
    """A line of the `rpl-udp` example. With TSCH, any of our nodes can take part."""
    return {
        "topology": line(count, spacing_m),
        "warmup_s": 600,
        "duration_s": 300,
        **({"tsch": {"slot_ms": 10, "hopping": [15, 25, 26, 20]}} if mac == "tsch" else {}),
        "scheduler": {"name": "minimal"},
        "rpl": {"mode": "non-storing"},
        "traffic": {"rate_ppm": 6, "reply": True, "port": 5678, "source_port": 8765},
        "firmware": {"roots": "root", "nodes": "node", "packet_line": "Sending req|Not reachable"},
        **keys,
    }


@plants("dead")
def firmware_with_a_dead_relay(rng, start_s, folder):
    event = _event(rng, 600, rng.choice(["kill", "reboot"]), node=2)
    return _contiki(rng.choice(MACS), 4, rng.choice([30, 40]), event=[event])


@plants("link")
def firmware_on_weak_links(rng, start_s, folder):
    radio = {"edge_ratio": rng.choice([0.1, 0.25])}
    return _contiki(rng.choice(MACS), rng.randint(3, 4), 45, radio=radio)


@plants("range")
def firmware_out_of_range(rng, start_s, folder):
    topology = placed((0, 0), (40, 0), (40 + rng.randint(55, 90), 0))
    return _contiki(rng.choice(MACS), 3, topology=topology)


@plants("queue")
def firmware_relays_an_overload(rng, start_s, folder):
    node = {"id": 3, "firmware": "", "rate_ppm": rng.choice([400, 800])}
    return _contiki("tsch", 3, node=[node], duration_s=60)


@plants("jammed")
def firmware_beside_a_jammer(rng, start_s, folder):
    jammer = {"channels": rng.sample([15, 25, 26, 20], 3), "start_s": 610}
    return _contiki(rng.choice(MACS), rng.randint(2, 3), radio={"jammer": [jammer]})


FEATURES = (
    *(flow_across, flow_down, flow_in_bursts, flow_of_fragments),
    *(own_queue, own_retries, discarding_relay, own_drift, wrong_key, pinned_to_a_weak_link),
    *(dead_relay_of_a_flow, rebooted_root, fading_link, moved_away, global_repair, rising_rate),
    *(jammed_flow, firmware_with_a_dead_relay, firmware_on_weak_links, firmware_out_of_range),
    *(firmware_relays_an_overload, firmware_beside_a_jammer),
)
