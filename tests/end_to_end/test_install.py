"""Installed outside the checkout, the command runs the paper's network.

The new environment borrows this one's dependencies, which spares a minute of downloads.
"""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import tarfile
import venv
from pathlib import Path

import pytest

from tests.support import PACKAGES, PROJECT, program

pytestmark = pytest.mark.system
ENVIRONMENT = {
    name: value
    for name, value in os.environ.items()
    if name not in ("PYTHONPATH", "GT_TSCH_COMPILE") and not name.startswith("GIT_")
}


def call(*command, cwd):
    result = subprocess.run(command, cwd=cwd, env=ENVIRONMENT, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def files(root, folders=PACKAGES):
    paths = (path for folder in folders for path in (root / folder).rglob("*"))
    return {p.relative_to(root) for p in paths if p.is_file() and "__pycache__" not in p.parts}


@pytest.fixture
def source(tmp_path):
    """A copy of the project as it is now, committed or not."""
    copy = tmp_path / "source"
    for package in PACKAGES:
        shutil.copytree(PROJECT / package, copy / package, ignore=shutil.ignore_patterns("__pyc*"))
    beside = "pyproject.toml", "hatch_build.py", "README.md", ".gitignore"
    for file in (*beside, *PROJECT.glob("LICEN*")):
        shutil.copy(PROJECT / file, copy)
    return copy


def as_wheel(source, pip):
    call(*pip, "wheel", "--no-deps", "--wheel-dir", "dist", ".", cwd=source)
    return next(source.glob("dist/gt_tsch-*.whl"))


def as_git_url(source, pip):
    git = (program("git"), "-c", "user.name=Test", "-c", "user.email=test@example.org")
    call(*git, "init", cwd=source)
    call(*git, "add", ".", cwd=source)
    call(*git, "commit", "--no-gpg-sign", "--no-verify", "-m", "Add everything", cwd=source)
    return f"git+{source.as_uri()}"


def test_the_sdist_holds_all_that_building_and_testing_need(tmp_path):
    call(sys.executable, "-m", "build", "--sdist", "--outdir", tmp_path, cwd=PROJECT)
    with tarfile.open(*tmp_path.glob("*.tar.gz")) as archive:
        packed = {Path(*Path(name).parts[1:]) for name in archive.getnames()}
    beside = "pyproject.toml", "hatch_build.py", "README.md", "Makefile", "tox.ini"
    needed = files(PROJECT, (*PACKAGES, "tests", "docs")) | set(map(Path, beside))
    assert needed - packed == set()
    assert [path for path in packed if path.parts[0].startswith((".venv", ".tox", "runs"))] == []


@pytest.mark.parametrize("publish", [as_wheel, as_git_url])
def test_an_installed_copy_runs_paper(tmp_path, source, publish):
    home = tmp_path / "environment"
    venv.create(home, symlinks=True, with_pip=True)
    python, expected = home / "bin" / "python", files(source)
    pip = (python, "-m", "pip", "--quiet")
    call(*pip, "install", "--no-deps", "--no-compile", publish(source, pip), cwd=tmp_path)
    shutil.rmtree(source)
    site = next(home.glob("lib/python*/site-packages"))
    assert files(site) == expected

    # A folder named in a .pth file comes last, and its own .pth files, which may point at the
    # checkout, are not read.
    borrowed = {sysconfig.get_path(kind) for kind in ("purelib", "platlib")}
    (site / "borrowed.pth").write_text("\n".join(borrowed))
    short = ("--set", "warmup_s=200", "--set", "duration_s=10", "--set", "drain_s=5")
    call(home / "bin" / "gt-tsch", "run", "paper", *short, cwd=tmp_path)
    out = tmp_path / "runs" / "paper"
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["joined"], summary["generated"]) == (14, 12 * 30 * 10 // 60)
    assert json.loads((out / "timing.json").read_text())["processes"] == 14 + 1
    assert (out / "report.html").exists()
