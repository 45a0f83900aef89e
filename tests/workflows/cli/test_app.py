import subprocess
import sys
import tomllib
import warnings
from importlib.metadata import version

import pytest

from regcore.errors import InputError, RegflowWarning, RegistrationError
from workflows.cli import methods
from workflows.cli.app import COMMANDS


def test_help_loads_no_heavy_library():
    program = "import sys; from workflows.cli import main; main(['--help']); print(*sys.modules)"
    words = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert set(COMMANDS) <= set(words)
    assert not {"numpy", "pandas", "pydantic", "dask", "numba", "rich"} & set(words)


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(cli, command):
    call = cli(command, "--help")
    assert call.status == 0
    assert f"regflow {command}" in call.out


def test_version(cli):
    assert cli("--version") == (0, f"regflow {version('regflow')}\n", "")


@pytest.mark.parametrize("arguments", [(), ("pears",), ("pairs",), ("methods", "--colour")])
def test_a_bad_call_exits_with_2(cli, arguments):
    assert cli(*arguments).status == 2


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (InputError("a.nii: empty"), 2, "error: a.nii: empty\n"),
        (PermissionError(13, "Permission denied", "run"), 2, "error: run: Permission denied\n"),
        (RegistrationError("no overlap"), 1, "error: no overlap\n"),
        (MemoryError(), 1, "error: out of memory.\n"),
        (KeyboardInterrupt(), 130, ""),
    ],
)
def test_errors_become_a_line_and_a_status(cli, monkeypatch, error, status, message):
    def command():
        raise error

    monkeypatch.setattr(methods, "command", command)
    assert cli("methods") == (status, "", message)


def test_a_warning_is_one_plain_line(cli, monkeypatch):
    monkeypatch.setattr(methods, "command", lambda: warnings.warn("odd", RegflowWarning, 1))
    assert cli("methods") == (0, "", "warning: odd\n")


def test_methods_are_listed_and_printed_as_files_that_load(cli, tmp_path):
    listed = [line.split()[0] for line in cli("methods").out.splitlines() if line]
    assert {"rigid", "affine", "balanced", "vote", "fslp"} <= set(listed)
    assert tomllib.loads(cli("methods", "joint").out)["fusion"] == "joint"
    printed = cli("methods", "balanced").out
    (tmp_path / "mine.toml").write_text(printed)
    again = cli("methods", tmp_path / "mine.toml").out
    assert tomllib.loads(again)["stage"] == tomllib.loads(printed)["stage"]


def test_a_misspelt_method_gets_the_nearest_name(cli):
    call = cli("methods", "balansed")
    assert call.status == 2
    assert "did you mean 'balanced'" in call.err
