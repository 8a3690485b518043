"""Small input files, and the ways in which programs save them."""

import codecs
import gzip

from channel_broker.radio.trace import unpack
from orchestrator.inputs.k7 import read_trace
from orchestrator.inputs.text import Source

HEADER = "datetime,src,dst,channel,mean_rssi,pdr\n"
MOVES = "0,0.0,1.5,2\n1,2.5,3,4\n"


def source(data, limit=2**20):
    return Source("f", data.encode() if isinstance(data, str) else data, limit)


def changes(text, dead=True, start_s=0, stop_s=1000):
    """What the broker is told of a trace: µs, sender, receiver, channel, PRR and RSSI."""
    trace = read_trace(source(text))
    return sorted(
        unpack(trace.changes(trace.pairs(), (), start_s, stop_s, dead)),
        key=lambda change: change[:3],
    )


def each_line(change):
    return lambda text: "".join(change(line.split(",")) + "\n" for line in text.splitlines())


ENCODED = {
    "plain": str.encode,
    "utf-8 mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "code page": lambda text: f"# Lundén \N{EN DASH} café\n{text}".encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "empty lines": lambda text: ("\n" + text.replace("\n", "\n \n")).encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}
TABULAR = {
    **ENCODED,
    "semicolons": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "spaces": lambda text: text.replace(",", "  "),
    "quotes": each_line(lambda cells: ",".join(f'"{cell}"' for cell in cells)),
    "padding": each_line(" , ".join),
    "spare columns": each_line(lambda cells: ",".join([*cells, "", ""])),
    "upper case": str.upper,
    "empty rows": lambda text: text.replace("\n", "\n,,\n"),
    "title": lambda text: f"Hall B, second floor\n\n{text}",
    "fence": lambda text: f"```csv\n{text}```\n",
    "separator line": lambda text: "sep=;\n" + text.replace(",", ";"),
}
HEADED = {
    **TABULAR,
    "reversed": each_line(lambda cells: ",".join(reversed(cells))),
    "header as a comment": lambda text: f"# by hand\n# {text}# the end\n",
    "thousands": lambda text: text.replace("1200", '"1,200.0"'),
    "german": lambda text: (
        TABULAR["semicolons"](text)
        .replace("1200", "1.200,00")
        .replace("2020-01-01T", "01.01.2020 ")
    ),
    "french": lambda text: TABULAR["semicolons"](text).replace("1200", "1\xa0200"),
}
