"""The checks that the standards page says our stack fails."""

import re

from tests.manual import manual_page


def listed():
    """Their names, without a role."""
    return set(re.findall(r"`(rfc\d+-[\w.-]+)`", manual_page("standards.md").read_text()))


def assert_fails_just_those(checks):
    """`checks` are those of a whole `conformance.json`."""
    failed = {each["id"] for each in checks if each["verdict"] == "fail"}
    names = {each["id"]: each["id"].rpartition(".")[0] for each in checks}
    assert failed == {id for id, name in names.items() if name in listed()}
    assert listed() <= set(names.values())
    others = [each for each in checks if each["verdict"] not in ("pass", "fail")]
    assert [each["reason"] for each in others] == ["the profile gives no echo_port"]
