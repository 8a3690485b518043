"""A firmware file, checked without running any of it."""

import platform
import re
from pathlib import Path

from node_agent.firmware import elf, sanitizer

_HOW = "build it with Contiki-NG 4.8 or later and TARGET=cooja"
# 4.8 has JNI's names, with a class that is chosen at build time.
_TICK = re.compile(r"(cooja|Java_org_contikios_cooja_corecomm_\w+)_tick")
_BOARD_CPUS = {40: "ARM", 83: "AVR", 92: "OpenRISC", 94: "Xtensa", 105: "MSP430"}
_OTHER_CPUS = {3: "32-bit x86", 62: "x86-64", 183: "64-bit ARM", 243: "RISC-V"}
_OTHER_SYSTEMS = {b"MZ": "Windows", b"\xcf\xfa\xed\xfe": "macOS", b"\xca\xfe\xba\xbe": "macOS"}

# What the host uses, each with the least size in bytes that it relies on.
_PLATFORM_SYMBOLS = {
    "cooja_mt_yield": 1,
    "simMoteID": 4,
    "simMoteIDChanged": 1,
    "simRandomSeed": 4,
    "simCurrentTime": 8,
    "simRtimerCurrentTicks": 8,
    "simRtimerPending": 4,
    "simRtimerNextExpirationTime": 8,
    "simEtimerPending": 4,
    "simEtimerNextExpirationTime": 8,
    "simProcessRunValue": 4,
    "simRadioHWOn": 1,
    "simRadioChannel": 4,
    "simOutSize": 4,
    "simOutDataBuffer": 125,
    "simReceiving": 1,
    "simInSize": 4,
    "simInDataBuffer": 125,
    "simLastPacketTimestamp": 8,
    "simSignalStrength": 4,
    "simLoggedData": 1,
    "simLoggedLength": 4,
    "simLoggedFlag": 1,
    "linkaddr_node_addr": 2,
}
_TSCH_SYMBOLS = {
    "linkaddr_node_addr": 8,
    "tsch_is_associated": 4,
    "tsch_is_coordinator": 4,
    "tsch_timing_us": 24,
    "tsch_hopping_sequence": 1,
    "tsch_hopping_sequence_length": 2,
    "frame802154_get_pan_id": 1,
}
# What each input needs of the library, with the least size in bytes.
_INPUTS = {
    "serial": {
        "simSerialReceivingData": 2048,
        "simSerialReceivingLength": 4,
        "simSerialReceivingFlag": 1,
    },
    "press": {"simButtonIsDown": 1, "simButtonChanged": 1, "simButtonIsActive": 1},
}
# Functions that keep nothing outside the library, but for the random state, which the host saves.
# Contiki-NG 5.0 prints with `vasprintf`, and frees the text at once.
_REVERSIBLE = re.compile(
    r"""(__)?(
        mem(chr|cmp|cpy|move|set) | str(n?(casecmp|cat|cmp|cpy|len)|r?chr|c?spn|str|to(d|f|u?ll?))
      | v?sn?printf | vasprintf | free | (isoc\d+_)?(sscanf|strtou?ll?) | ato[fil] | to(low|upp)er
      | s?rand(om)? | l*abs | qsort | ctype_\w+ | errno_location
      | (a?(sin|cos|tan)h?|atan2|ceil|exp2?|fabs|floor|fmod|log(2|10)?|l?round|pow|sqrt)f?
      | (get|make|swap)context | pthread_(self|getattr_np|attr_getstack)
      | perror | abort | assert_fail | stack_chk_fail | cxa_finalize | gmon_start__ | _ITM_\w+
    )(_chk)?""",
    re.VERBOSE,
)


class FirmwareError(Exception):
    """Firmware cannot run, or has failed. The text is for the user."""


class Image:
    """The content of a library that the host can run. Anything else raises `FirmwareError`.

    A node whose image is `debugged` waits for a debugger as it boots.
    """

    def __init__(self, content: bytes, debugged: bool = False) -> None:
        self.content, self.debugged = content, debugged
        library = _parse(content)
        self.symbols = library.exports
        self.tick = next(filter(_TICK.fullmatch, self.symbols), "cooja_tick")
        self.init = self.tick.removesuffix("tick") + "init"
        if absent := self._lacks({self.tick: 1, self.init: 1, **_PLATFORM_SYMBOLS}):
            raise FirmwareError(f"it is no Cooja mote's library, as it lacks {absent}; {_HOW}")
        self.has_tsch = not self._lacks(_TSCH_SYMBOLS)
        self.has_ipv6 = "uip_lladdr" in self.symbols
        if not {".data", ".bss"} <= library.sections.keys():
            raise FirmwareError("it is cut short or damaged")
        self.memory = library.sections[".data"], library.sections[".bss"]
        # A backtrace names the functions in this span. A stripped library has no names.
        self.named_code = library.sections.get(".text") if ".symtab" in library.sections else None
        self.has_coverage = "__gcov_master" in self.symbols
        self.is_sanitized = "__asan_init" in library.imports
        if self.is_sanitized and not sanitizer.is_loaded():
            raise FirmwareError(sanitizer.MISSING)
        # These tools would see a future that a frame, a kill or the end of the run prevents.
        self.may_run_ahead = not (debugged or self.has_coverage or self.is_sanitized)
        # A heap, a file or a socket cannot be put back as it was.
        self.can_roll_back = self.may_run_ahead and all(map(_REVERSIBLE.fullmatch, library.imports))

    def refusal(self, request: str, value: object = None) -> str | None:
        """Why it cannot take a `serial`, a `press`, or a `read` of the variable `value`."""
        needed = {str(value): 1} if request == "read" else _INPUTS[request]
        absent = self._lacks(needed)
        return absent and f"its firmware has no global variable {absent.removeprefix('a ')}"

    def _lacks(self, needed: dict[str, int]) -> str | None:
        for name, size in needed.items():
            if name not in self.symbols:
                return name
            if self.symbols[name].size < size:
                return f"a {name} of {size} bytes"
        return None


def _parse(content: bytes) -> elf.SharedObject:
    if platform.libc_ver()[0] != "glibc":
        raise FirmwareError("firmware runs only on Linux with glibc")
    for magic, system in _OTHER_SYSTEMS.items():
        if content.startswith(magic):
            raise FirmwareError(f"it is built for {system}; build it again on this machine")
    if not content.startswith(elf.MAGIC):
        raise FirmwareError(f"it is no shared library; {_HOW}")
    with Path("/proc/self/exe").open("rb") as interpreter:
        ours, theirs = elf.machine(interpreter.read(64)), elf.machine(content)
    if theirs in _BOARD_CPUS:
        raise FirmwareError(f"it is built for a real board ({_BOARD_CPUS[theirs]}); {_HOW}")
    if theirs != ours and theirs:
        name = _OTHER_CPUS.get(theirs, f"ELF machine {theirs}")
        raise FirmwareError(f"it is built for another CPU ({name}); build it again on this machine")
    try:
        return elf.parse(content)
    except ValueError as error:
        raise FirmwareError(f"it {error}; {_HOW}") from None
