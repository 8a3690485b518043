"""The builds that are compared, each installed in a folder and with this Python's packages."""

import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path
from typing import NamedTuple

from tests.benchmarks.figures import Failure, Skipped
from tests.support import PROJECT


class Build(NamedTuple):
    compiled: bool
    commit: str = ""  # by default, the checkout as it is now

    def __str__(self) -> str:
        return f"{self.commit} {'compiled' if self.compiled else 'plain'}".lstrip()


PLAIN, COMPILED = Build(False), Build(True)


class Builds:
    """Installs each build when it is first asked for."""

    def __init__(self, folder: Path, may_compile: bool) -> None:
        self._folder, self._may_compile = folder, may_compile
        self._installed: dict[Build, Path] = {}

    def environment(self, build: Build) -> dict[str, str]:
        """The variables under which `python -P -m orchestrator` runs that build."""
        build = build._replace(compiled=build.compiled and self._may_compile)
        if build not in self._installed:
            self._installed[build] = self._install(build)
        return {**os.environ, "PYTHONPATH": str(self._installed[build])}

    def _install(self, build: Build) -> Path:
        source = self._export(build.commit) if build.commit else PROJECT
        print(f"Installing the build: {build}.", file=sys.stderr)
        if not (tools := self._folder / "pip").exists():
            venv.create(tools, symlinks=True, with_pip=True)
        target = self._folder / f"build-{len(self._installed)}"
        result = subprocess.run(
            [tools / "bin" / "pip", "install", "--no-deps", "--target", target, source],
            env={**os.environ, "GT_TSCH_COMPILE": str(int(build.compiled))},
            capture_output=True,
            text=True,
        )
        if result.returncode:
            raise Failure(f"cannot install the build {build}:\n{result.stderr.strip()}")
        if build.compiled and not any(target.rglob("*.so")):
            print(f"{build}: there is no such build, so the plain one runs.", file=sys.stderr)
        return target

    def _export(self, commit: str) -> Path:
        """Write a commit's source to an archive. Given a git URL, pip may reuse another build."""
        if not shutil.which("git") or not (PROJECT / ".git").exists():
            raise Skipped(f"comparing with {commit} needs git, and the project's history")
        archive = self._folder / "source.tar"
        command = ["git", "archive", "--prefix=source/", "--output", archive, "--", commit]
        if subprocess.run(command, cwd=PROJECT, capture_output=True).returncode:
            shallow = (PROJECT / ".git" / "shallow").exists()
            raise (Skipped if shallow else Failure)(f"this clone's history lacks {commit}")
        return archive
