"""The paper's claims, in our words.

A bound that the paper states has no tolerance. A figure has a quarter of its value, or 5 points
for a delivery ratio. A figure in GT-TSCH's favour also holds if ours is better. The three
exceptions say why.
"""

from functools import partial

from orchestrator.reproduce.schedulers import GT_TSCH, ORCHESTRA
from orchestrator.reproduce.verdicts import Claim, Quantity, Relation

RATES = (30, 75, 120, 165)
SIZES = (6, 7, 8, 9)
LENGTHS = (8, 12, 16, 20)

_PDR, _DELAY, _LOSSES = "pdr", "delay_ms", "lost_per_min"
_DUTY, _QUEUE_LOSS, _THROUGHPUT = "duty_cycle_pct", "queue_loss_per_node", "throughput_ppm"
_gt_tsch, _orchestra = partial(Quantity, GT_TSCH), partial(Quantity, ORCHESTRA)
_saving = partial(Quantity, ORCHESTRA, saving=True)


def _figure(text: str, quantity: Quantity, relation: Relation, paper: float) -> Claim:
    """A claim whose tolerance is a quarter of the paper's value."""
    return Claim(text, quantity, relation, paper, paper / 4)


LOAD = (
    Claim("GT-TSCH's PDR at every load", _gt_tsch(_PDR, RATES), "over", 98),
    # Five points would undercut the claim above, so this allows only for rounding.
    Claim("GT-TSCH's PDR at 165 packets a minute", _gt_tsch(_PDR, (165,)), "at least", 99, 0.5),
    _figure("GT-TSCH's losses at 165 packets a minute", _gt_tsch(_LOSSES, (165,)), "at most", 13),
    Claim(
        "GT-TSCH's throughput at 165 packets a minute", _gt_tsch(_THROUGHPUT, (165,)), "over", 1800
    ),
    Claim("Orchestra's PDR at 165 packets a minute", _orchestra(_PDR, (165,)), "about", 54, 5),
    _figure(
        "Orchestra's losses at 165 packets a minute", _orchestra(_LOSSES, (165,)), "about", 891
    ),
    _figure("GT-TSCH's delay at 75 packets a minute", _gt_tsch(_DELAY, (75,)), "at most", 215),
    _figure(
        "Delay below Orchestra's at 75 packets a minute", _saving(_DELAY, (75,)), "at least", 46
    ),
    Claim("Delay below Orchestra's at every load", _saving(_DELAY, RATES), "over", 0),
    _figure(
        "Duty cycle below Orchestra's at 165 packets a minute",
        _saving(_DUTY, (165,)),
        "at least",
        10,
    ),
    # "None" is read from a plot, so whatever rounds to zero.
    Claim(
        "GT-TSCH's queue loss below 165 packets a minute",
        _gt_tsch(_QUEUE_LOSS, RATES[:-1]),
        "at most",
        0,
        0.5,
    ),
    _figure(
        "Orchestra's queue loss at 120 packets a minute",
        _orchestra(_QUEUE_LOSS, (120,)),
        "about",
        130,
    ),
)

SIZE = (
    Claim("GT-TSCH's PDR up to 8 nodes", _gt_tsch(_PDR, SIZES[:-1]), "over", 98),
    # The ninth node adds only a seventh to the traffic, so a quarter would pass anything.
    Claim(
        "GT-TSCH is out of slots at 9: throughput against 8",
        _gt_tsch(_THROUGHPUT, (9,), times=8),
        "at most",
        1,
        0.05,
    ),
    _figure(
        "Orchestra's losses at 8 nodes against 6", _orchestra(_LOSSES, (8,), times=6), "about", 3
    ),
)

SLOTFRAME = (
    Claim("GT-TSCH's PDR at every length", _gt_tsch(_PDR, LENGTHS), "over", 80),
    Claim("GT-TSCH's throughput", _gt_tsch(_THROUGHPUT, LENGTHS), "over", 550),
    Claim("GT-TSCH's losses", _gt_tsch(_LOSSES, LENGTHS), "under", 110),
    Claim("GT-TSCH's queue loss", _gt_tsch(_QUEUE_LOSS, LENGTHS), "under", 200),
    Claim("Orchestra's PDR above 8 slots", _orchestra(_PDR, LENGTHS[1:]), "under", 50),
    Claim(
        "Orchestra's delay above 8 slots against 8",
        _orchestra(_DELAY, LENGTHS[1:], times=8),
        "over",
        2,
    ),
    Claim("Orchestra's duty cycle above 8 slots", _orchestra(_DUTY, LENGTHS[1:]), "over", 12),
)
