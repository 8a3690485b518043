"""JUnit XML, as an XML parser reads it back."""

from xml.etree import ElementTree

import pytest

from orchestrator import junit
from orchestrator.errors import InputError


def test_each_verdict_has_its_element_and_its_count(tmp_path):
    cases = [
        junit.Case("a", "g", "pass", "unused", "printed", 1.5),
        junit.Case("b", "g", "failure", "wrong", seconds=0.25),
        junit.Case("c", "g", "failure", "wrong too"),
        junit.Case("d", "h", "skipped", "no radio"),
        junit.Case("e", "h", "error", "no file"),
    ]
    junit.write(path := tmp_path / "new" / "junit.xml", "suite", cases)
    (suite,) = ElementTree.parse(path).getroot()
    totals = {"tests": "5", "failures": "2", "errors": "1", "skipped": "1", "time": "1.750"}
    assert suite.attrib == {"name": "suite", **totals}
    assert [[(each.tag, each.text) for each in case] for case in suite] == [
        [("system-out", "printed")],
        [("failure", "wrong")],
        [("failure", "wrong too")],
        [("skipped", "no radio")],
        [("error", "no file")],
    ]
    assert suite[1].attrib == {"name": "b", "classname": "g", "time": "0.250"}
    assert suite[3][0].get("message") == "no radio"


def test_any_text_stays_text(tmp_path):
    text, shown = '<b a="&">]]>é\n\x00\x1b\udcff\uffff', '<b a="&">]]>é\n\\x00\\x1b\\udcff\\uffff'
    junit.write(path := tmp_path / "j.xml", text, [junit.Case(text, text, "failure", text, text)])
    (suite,) = ElementTree.parse(path).getroot()
    (case,) = suite
    read = [suite.get("name"), case.get("name"), case.get("classname"), case[0].get("message")]
    assert [*read, case[0].text, case[1].text] == [shown] * 6


def test_a_folder_is_refused_as_the_file(tmp_path):
    with pytest.raises(InputError, match=r"cannot write .*: Is a directory"):
        junit.write(tmp_path, "suite", [])
