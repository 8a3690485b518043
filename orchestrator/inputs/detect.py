"""Any file that `gt-tsch import` takes. What it is follows from its content."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path

from orchestrator.inputs import limits
from orchestrator.inputs.bonnmotion import is_bonnmotion, read_movements
from orchestrator.inputs.cooja import CoojaReader
from orchestrator.inputs.imported import Imported, check_roots
from orchestrator.inputs.json_document import Fields, is_json, read_json
from orchestrator.inputs.sheets import Sheet, read_nodes
from orchestrator.inputs.sixtisch_simulator import is_sixtisch_simulator, read_sixtisch_simulator
from orchestrator.inputs.testbeds import lists_nodes
from orchestrator.inputs.text import Source
from orchestrator.inputs.tsch_sim import is_tsch_sim, read_tsch_sim

_KINDS = (
    "import reads Cooja's simulations, TSCH-Sim's and the 6TiSCH Simulator's configurations, "
    "IoT-LAB's and Mercator's nodes, and BonnMotion's movements"
)


def read_any(
    path: Path, roots: Sequence[int], site: str | None, firmware: Collection[str]
) -> Imported:
    """`roots` are ids as the file has them. `site` chooses among IoT-LAB's sites.

    `firmware` names the mote types of a Cooja simulation that will run their firmware.
    """
    source = Source.read(path, limits.IMPORT_BYTES)
    name = path.name.lower().removesuffix(".gz")
    is_cooja = re.match(r"(?:\s|```.*)*+<", source.text()) or name.endswith((".csc", ".xml"))
    if firmware and not is_cooja:
        raise source.error(None, "--firmware is for a Cooja simulation")
    if is_json(source) or name.endswith(".json"):
        document = read_json(source)
        if lists_nodes(document):
            return _positions(source, read_nodes(source, site), roots)
        if site is None:
            if is_sixtisch_simulator(config := Fields(source, document)):
                return read_sixtisch_simulator(path, config, roots)
            if is_tsch_sim(config):
                return read_tsch_sim(path, config, roots)
            raise source.error(None, f"no key of this JSON is known; {_KINDS}")
    if site is not None:
        raise source.error(None, "--site is for IoT-LAB's list of nodes, in JSON")
    if is_cooja:
        return CoojaReader(path, source).read(roots, firmware)
    if name.endswith((".csv", ".tsv")):
        return _positions(source, read_nodes(source), roots)
    if is_bonnmotion(source):
        routes, notes = read_movements(source)
        starts = [{"id": n, "x": at[0][1], "y": at[0][2]} for n, at in enumerate(routes, 1)]
        made = _positions(source, Sheet([(None, start) for start in starts], notes=notes), roots)
        made.values["mobility"] = {"model": "file", "file": str(path.absolute())}
        return made
    raise source.error(None, f"its kind is unknown; {_KINDS}")


def _positions(source: Source, sheet: Sheet, roots: Sequence[int]) -> Imported:
    made = Imported(notes=sheet.warnings)
    nodes = [row for _, row in sheet.rows]
    check_roots(source, roots, {node["id"] for node in nodes})
    made.values["topology"] = {"nodes": nodes}
    if roots:
        made.values["topology"]["roots"] = list(roots)
    elif not any(node.get("root") for node in nodes):
        sheet.root_the_lowest()
        made.notes.append("guessed the root: the node with the lowest id; --root ID chooses")
    made.notes.append("the file has only places: radio, scheduler and traffic are the defaults")
    return made
