"""How much input is accepted. `docs/reference/scenario.md` lists these."""

MB = 1 << 20

NODES = 10_000
RUN_S = 366 * 86_400
COORDINATE_M = 10_000_000
NESTING = 32
SCENARIO_BYTES = 64 * MB  # as written and as saved; a steered run adds an event for each action
FIRMWARE_BYTES = 32 * MB
TABLE_BYTES = 8 * MB  # also IoT-LAB's JSON
IMPORT_BYTES = 16 * MB
COOJA_ELEMENTS = 250_000
TRACE_BYTES = 256 * MB
TRACE_LINES = 4_000_000
TRACE_READINGS = 4_000_000  # in the time that a run plays
MOBILITY_BYTES = 64 * MB  # shared equally among the files
MOBILITY_FILES = 100
MOVEMENT_VALUES = 3_000_000  # in a BonnMotion file
IMPORTED_LINKS = 20_000
IMPORTED_PAIRS = 1_000_000  # of nodes, that may or may not be in range
NODE_TYPES = 100  # in a TSCH-Sim configuration
WALLS = 2000
FLOWS = 100
FLOW_TIMES = 100_000  # in one flow's file
FLOW_PAIRS = 1_000_000  # of a source and a destination, in all flows; a file's for each time
LINES = 2_000_000
LINE_CHARS = 65_536
