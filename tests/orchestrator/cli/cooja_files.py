"""Writes Cooja files, and imports them."""

import tomllib

from orchestrator.scenario.importing import convert


def mote(id, x=0):
    return (
        f'<mote><interface_config><pos x="{x}" y="2.5"/></interface_config>\n'
        f"<interface_config><id>{id}</id></interface_config></mote>\n"
    )


PAIR = mote(1) + mote(2, 30)


def simulation(body="", motes=PAIR, medium="UDGM", plugins=""):
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        f"<simconf><simulation><title>Café</title><radiomedium>a.b.{medium}</radiomedium>{body}\n"
        f"<motetype>{motes}</motetype></simulation>{plugins}</simconf>"
    )


def imported(tmp_path, text, roots=(), encoding="utf-8"):
    (tmp_path / "a.csc").write_bytes(text.encode(encoding))
    text, notes = convert(tmp_path / "a.csc", roots, None)
    return tomllib.loads(text), "\n".join(notes)
