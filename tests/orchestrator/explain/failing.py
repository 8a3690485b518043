"""Small scenarios that are likely to lose packets, drawn from a seed, in families by fault."""

import json
import math
import random

from tests.support import line, placed

SCHEDULERS = ("gt-tsch", "gt-tsch-plus", "orchestra", "alice", "msf", "minimal")
HOPPING = (17, 23, 15, 25, 19, 11, 13, 21)


def plants(*kinds):
    """Mark a family with the kinds of finding that name its fault."""

    def mark(family):
        family.kinds = kinds
        return family

    return mark


def ring(count, radius_m):
    angles = (2 * math.pi * n / count for n in range(count))
    return placed((0, 0), *((radius_m * math.cos(a), radius_m * math.sin(a)) for a in angles))


def _layout(rng):
    return rng.choice(
        [
            line(rng.randint(3, 5)),
            {"kind": "chains", "chains": rng.randint(2, 3), "hops": 2, "spacing_m": 40},
            {"kind": "grid", "rows": rng.randint(2, 3), "columns": 3, "spacing_m": 35},
            {"kind": "random", "count": rng.randint(5, 9)},
        ]
    )


@plants("queue")
def overload(rng, start_s, folder):
    return {"traffic": {"rate_ppm": rng.choice([120, 180, 300, 450])}}


@plants("queue")
def one_busy_node(rng, start_s, folder):
    return {"node": [{"id": 3, "rate_ppm": rng.choice([400, 700, 1000])}]}


@plants("queue")
def bursts(rng, start_s, folder):
    size = rng.choice([10, 15, 25])
    return {"traffic": {"pattern": "burst", "burst_size": size, "rate_ppm": rng.choice([10, 20])}}


@plants("queue")
def small_queue(rng, start_s, folder):
    traffic = {"pattern": "poisson", "rate_ppm": rng.choice([20, 40])}
    return {"tsch": {"queue": rng.randint(1, 3)}, "traffic": traffic}


@plants("queue")
def fragments(rng, start_s, folder):
    size = rng.choice([200, 400, 800])
    return {"traffic": {"payload_bytes": size, "rate_ppm": rng.choice([15, 30])}}


@plants("link")
def lossy_links(rng, start_s, folder):
    return {"radio": {"prr": rng.choice([0.55, 0.65, 0.75])}}


@plants("link")
def few_retries(rng, start_s, folder):
    return {"radio": {"prr": rng.choice([0.85, 0.9])}, "tsch": {"max_retries": rng.randint(0, 1)}}


@plants("hidden")
def hidden_terminals(rng, start_s, folder):
    return {
        "topology": ring(rng.randint(2, 4), 42),
        "radio": {"interference_m": 50},
        "traffic": {"rate_ppm": rng.choice([70, 110, 160])},
    }


@plants("collision", "broadcast", "full")
def one_room(rng, start_s, folder):
    room = {"kind": "grid", "rows": 3, "columns": rng.randint(4, 6), "spacing_m": 5}
    return {"topology": room, "traffic": {"rate_ppm": rng.choice([10, 20])}}


@plants("full")
def few_channels(rng, start_s, folder):
    return {"topology": ring(rng.randint(3, 5), 42), "tsch": {"hopping": [11, 15, 20, 25]}}


@plants("joining")
def short_warm_up(rng, start_s, folder):
    return {"warmup_s": rng.choice([0, 10, 30])}


@plants("range")
def out_of_range(rng, start_s, folder):
    gap = rng.randint(55, 90)
    return {"topology": placed((0, 0), (40, 0), (40 + gap, 0), (70 + gap, 0))}


@plants("jammed")
def jammer(rng, start_s, folder):
    channels = rng.sample(HOPPING, rng.randint(3, 5))
    return {"radio": {"jammer": [{"channels": channels, "start_s": rng.choice([0, start_s])}]}}


@plants("drift")
def drift(rng, start_s, folder):
    tsch = {"guard_us": rng.choice([300, 600]), "learn_drift": False, "keepalive_s": 60}
    return {"clock": {"drift_ppm": rng.choice([80, 200])}, "tsch": tsch, "traffic": {"rate_ppm": 6}}


@plants("link")
def trace(rng, start_s, folder):
    """A line whose links are poor on some channels, and fair on the rest."""
    count, poor = rng.randint(3, 4), rng.sample(HOPPING, rng.randint(2, 5))
    header = {"node_count": count, "channels": sorted(HOPPING), "start_date": "2020-01-01 00:00:00"}
    rows = [json.dumps(header), "datetime,src,dst,channel,mean_rssi,pdr,tx_count"]
    for near in range(count - 1):  # a trace counts its nodes from 0
        for channel in HOPPING:
            pdr = rng.uniform(0.05, 0.4) if channel in poor else rng.uniform(0.8, 1)
            for src, dst in ((near, near + 1), (near + 1, near)):
                rows.append(f"2020-01-01 00:00:00,{src},{dst},{channel},-80,{pdr:.2f},100")
    (path := folder / "links.k7").write_text("\n".join(rows) + "\n")
    return {"topology": line(count), "radio": {"model": "trace", "trace": str(path)}}


@plants("dead")
def dead_relay(rng, start_s, folder):
    action = rng.choice(["kill", "reboot"])
    event = {"at_s": start_s + rng.randint(5, 40), "action": action, "node": 2}
    return {"topology": line(rng.randint(3, 5), rng.choice([30, 40])), "event": [event]}


@plants("outage")
def link_outage(rng, start_s, folder):
    down_s, link = start_s + rng.randint(5, 30), {"action": "link", "from": 3, "to": 2}
    up_s = down_s + rng.choice([5, 15, 40])
    events = [{**link, "at_s": down_s, "prr": 0}, {**link, "at_s": up_s, "prr": 1}]
    return {"topology": line(rng.randint(3, 4), rng.choice([30, 40])), "event": events}


FAMILIES = (
    *(overload, one_busy_node, bursts, small_queue, fragments, lossy_links, few_retries),
    *(hidden_terminals, one_room, few_channels, short_warm_up, out_of_range, jammer, drift),
    *(trace, dead_relay, link_outage),
)


def draw(seed, folder, families=FAMILIES):
    """The families take turns. Any file that the scenario names is written to `folder`."""
    rng, family = random.Random(seed), families[seed % len(families)]
    scheduler = rng.choice(SCHEDULERS)
    warmup_s = {"msf": 1200, "orchestra": 600, "alice": 600}.get(scheduler, 300)
    return {
        "name": family.__name__.replace("_", " "),
        "seed": seed,
        "warmup_s": warmup_s,
        "duration_s": 120,
        "topology": _layout(rng),
        "scheduler": {"name": scheduler},
        "traffic": {"rate_ppm": 20},
        **family(rng, warmup_s, folder),
    }
