"""A network with two branches, for flows between them."""

from tests.support import placed

# The root 1 has the child 2, which has the children 3 and 4.
FORK = {
    "warmup_s": 60,
    "duration_s": 30,
    "drain_s": 10,
    "topology": placed((0, 0), (40, 0), (70, 30), (70, -30)),
    "tsch": {"hopping": [15, 20, 25]},
    "scheduler": {"name": "orchestra", "orchestra": {"eb": 37}},
    "traffic": {"rate_ppm": 4},
}
