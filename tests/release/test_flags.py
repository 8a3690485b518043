"""Every command of each release is there with its flags, and requires nothing new."""

import re
import subprocess
import sys

from tests.release.kept import for_each


@for_each("command", lambda release: release.interfaces["commands"])
def test_the_help_has_the_flags_of_the_release(release, command):
    words = [sys.executable, "-m", *command.split(), "--help"]
    text = subprocess.check_output(words, text=True)
    flags = set()
    for entry in re.split(r"\n(?=  -)", text)[1:]:
        names, value = re.match(r"  ((?:-[\w-]+(?:, | / )?)+)( \S)?", entry).groups()
        marks = ("=V" if value else "") + ("!" if re.search(r"[\[ ]required\]", entry) else "")
        flags |= {name + marks for name in re.findall(r"-[\w-]+", names)}
    old = set(release.interfaces["commands"][command].split())
    assert {w for w in old if w[0] == "-" and not {w, w.rstrip("!")} & flags} == set()
    assert {flag for flag in flags if flag.endswith("!")} <= old
    required = re.findall(r"\b[A-Z][A-Z]+", re.sub(r"\[.*?\]", "", text.partition("\n\n")[0]))
    assert len(required) == sum(word.isupper() for word in old)
