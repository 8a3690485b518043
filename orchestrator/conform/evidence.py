"""The frames that show a verdict: a small capture, and a line for each that matters."""

import io
from collections.abc import Collection, Sequence
from typing import NamedTuple

from channel_broker.capture import Capture
from orchestrator.conform.bench import Traced
from orchestrator.decode.decoder import decode
from orchestrator.decode.line import as_line
from orchestrator.decode.record import Record
from orchestrator.scenario import Scenario

_LAST_FRAMES = 120  # in a capture, beside those that are listed
_LINES = 8  # for each direction
_IDLE = ("ack", "keepalive", "eb")


class Evidence(NamedTuple):
    """The lines are as `gt-tsch decode` prints them, and numbered as in the capture."""

    sent: list[str]
    received: list[str]
    capture: bytes


def evidence(
    frames: Sequence[Traced], begun_s: float, cited: Collection[int], scenario: Scenario
) -> Evidence:
    """`begun_s` is when the set-up ended, and `cited` are the slots of the frames at fault."""
    keys = [scenario.security.k1, scenario.security.k2] if scenario.security else []
    records = [Record(0, f.data, 2, f.time_s, f.channel, f.slot) for f in frames]
    decoded = list(decode(records, scenario.network.contexts, keys=keys))
    kinds = [each.layers.kind for each in decoded]
    end = max(cited) if cited else float("inf")
    stimuli = [
        at
        for at, frame in enumerate(frames)
        if not (frame.from_device or frame.routine or kinds[at] == "ack") and frame.slot <= end
    ]
    sent = ([at for at in stimuli if frames[at].time_s >= begun_s] or stimuli)[-_LINES:]
    answers = [at for at, frame in enumerate(frames) if frame.from_device]
    if cited:
        received = [at for at in answers if frames[at].slot in cited][:_LINES]
    else:
        after = sent[-1] if sent else 0
        received = [at for at in answers if at > after and kinds[at] not in _IDLE][:_LINES]

    last = range(len(frames))[-_LAST_FRAMES:]
    file = io.BytesIO()
    capture = Capture(file)
    for at in sorted({*sent, *received, *last}):
        frame = frames[at]
        time_us = round(frame.time_s * 1e6)
        records[at].number = capture.add(time_us, frame.slot, frame.channel, frame.data)
    capture.flush()
    lines = ([as_line(decoded[at]).strip() for at in each] for each in (sent, received))
    return Evidence(next(lines), next(lines), file.getvalue())
