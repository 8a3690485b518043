"""Plug-ins as files and as installed packages."""

import os

MINE = """\
import dataclasses, random, sys
from node_agent.schedulers import Cell, Scheduler
class Mine(Scheduler):
    name = "mine"
    def start(self):
        self.node.schedule.add_slotframe(0, 7)
        self.node.schedule.add(Cell(0, 0, 0, tx=True, rx=True, shared=True))
"""


def write(folder, source, name="mine.py"):
    (folder / name).write_text(source)
    return folder / name


def install(folder, source, target="inbox_package:Inbox", group="schedulers"):
    """As pip would leave it. Returns the environment that has it on the path."""
    write(folder, source, "inbox_package.py")
    (info := folder / "inbox-1.dist-info").mkdir()
    write(info, "Metadata-Version: 2.1\nName: inbox\nVersion: 1\n", "METADATA")
    write(info, f"[gt_tsch.{group}]\ninbox = {target}\n", "entry_points.txt")
    return {**os.environ, "PYTHONPATH": str(folder)}
