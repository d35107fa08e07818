"""`ringwatch install`, always below a temporary root."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

from ringwatch.commissioning.system_files import plan_files, write_files
from tests.support import ROOT, cli

UNITS = Path("root/etc/systemd/system")
needs_systemd = pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="no systemd here")


def install(*flags, code=0):
    return cli("install", "--root", "root", "--json", *flags, code=code)


def states(*flags):
    return {Path(file["path"]).name: file["state"] for file in install(*flags).json["files"]}


def test_every_shipped_file_is_installed_readable_and_for_this_python():
    assert set(states("--dry-run").values()) == {"new"} and not Path("root").exists()
    before = os.umask(0o077)
    try:
        result = install().json
    finally:
        os.umask(before)
    paths = list(Path("root").rglob("*"))
    assert all(path.stat().st_mode & 0o044 == 0o044 for path in paths)
    renamed = {"ringwatch.sysusers", "ringwatch.modules"}
    shipped = {path.name for path in [*ROOT.glob("systemd/*"), *ROOT.glob("config/*.toml")]}
    assert shipped - {path.name for path in paths} == renamed
    assert "usbserial" in Path("root/etc/modules-load.d/ringwatch.conf").read_text()
    for unit in UNITS.glob("*.service"):
        assert f"\nExecStart={' '.join(result['command'])} " in unit.read_text()
    assert subprocess.check_output([*result["command"], "--version"]).startswith(b"ringwatch ")
    assert set(states().values()) == {"unchanged"}


def test_an_upgrade_replaces_its_own_files_but_not_edited_ones():
    write_files(Path("root"), plan_files(ROOT, Path("root"), ["/old/ringwatch"]), force=False)
    timer = UNITS / "ringwatch-backup.timer"
    timer.write_text(timer.read_text().replace("03:30", "04:00"))
    assert "ringwatch-backup.timer" in install(code=2).err
    assert "/old/ringwatch" in (UNITS / "ringwatch.service").read_text()
    found = states("--force")
    assert (found["ringwatch.service"], found[timer.name]) == ("updated", "edited")
    assert "03:30" in timer.read_text()


def test_a_masked_unit_stays_masked():
    UNITS.mkdir(parents=True)
    (UNITS / "ringwatch-dashboard.service").symlink_to(os.devnull)
    assert "ringwatch-dashboard.service" in install(code=2).err


@needs_systemd
def test_systemd_accepts_the_files_even_for_an_odd_path(tmp_path):
    program = tmp_path / "100% odd" / "ringwatch"
    program.parent.mkdir()
    program.touch(0o755)
    write_files(Path("root"), plan_files(ROOT, Path("root"), [str(program)]), force=False)
    verify = ["systemd-analyze", "verify", *UNITS.absolute().iterdir()]
    done = subprocess.run(verify, capture_output=True, text=True)
    assert (done.returncode, "ringwatch" in done.stderr) == (0, False), done.stderr
    users = ["systemd-sysusers", "--dry-run", f"--root={tmp_path / 'root'}"]
    assert "ringwatch-web" in subprocess.run(users, capture_output=True, text=True).stderr
