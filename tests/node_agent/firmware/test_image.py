"""Which files are taken as firmware. None is loaded to find out."""

import _ctypes
import contextlib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from node_agent.firmware import FirmwareError, Image
from tests.node_agent.firmware.motes import build


def for_machine(number):
    content = build().read_bytes()
    return content[:18] + number.to_bytes(2, "little") + content[20:]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (lambda: b"", "no shared library"),
        (lambda: b":10010000214601360121470136007EFE09D2190140\n", "no shared library"),
        (lambda: b"\xcf\xfa\xed\xfe" + bytes(60), "built for macOS"),
        (lambda: b"MZ" + bytes(60), "built for Windows"),
        (lambda: for_machine(105), r"real board \(MSP430\)"),
        (lambda: for_machine(40), r"real board \(ARM\)"),
        (lambda: for_machine(3), r"another CPU \(32-bit x86\)"),
        (lambda: build().read_bytes()[:10], "cut short"),
        (lambda: build().read_bytes()[:-200], "cut short"),
        (lambda: Path(_ctypes.__file__).read_bytes(), "lacks cooja_tick.*TARGET=cooja"),
        (lambda: build(simInSize="other").read_bytes(), "lacks simInSize"),
    ],
)
def test_a_file_that_cannot_run_is_refused_with_the_reason(content, words):
    with pytest.raises(FirmwareError, match=words):
        Image(content())


def test_the_entry_points_are_found_under_both_their_names():
    assert Image(build().read_bytes()).init == "cooja_init"
    assert Image(build(JNI=1).read_bytes()).init == "Java_org_contikios_cooja_corecomm_Lib7_init"


def test_firmware_with_a_heap_is_never_rolled_back():
    assert Image(build().read_bytes()).can_roll_back
    assert not Image(build(WITH_HEAP=1).read_bytes()).can_roll_back


@settings(deadline=None, derandomize=True)
@given(st.dictionaries(st.integers(-2000, 64), st.integers(0, 255), min_size=1, max_size=40))
def test_damaged_headers_raise_nothing_but_a_refusal(damage):
    content = bytearray(build().read_bytes())
    for place, value in damage.items():
        content[place] = value
    with contextlib.suppress(FirmwareError):
        assert Image(bytes(content)).tick == "cooja_tick"
