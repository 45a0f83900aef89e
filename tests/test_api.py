"""The public API is a promise: a name or parameter in PROMISED is never removed or moved."""

import importlib
import inspect
import pkgutil
import re
from pathlib import Path

import pytest

import regcore
import workflows
from workflows.cli.app import COMMANDS

WHERE = "workers threads cluster scheduler dry_run seed"
# The parameters that may be given by position, then after `*` those that need their name.
PROMISED = {
    "regcore.register": "fixed moving out * method fixed_mask moving_mask initial convention fill "
    "threads seed",
    "regcore.apply": "transform input out * labels inverse reference fixed moving convention fill "
    "threads",
    "regcore.convert": "transform out * to inverse fixed moving convention threads",
    "regcore.load_method": "source",
    "regcore.read_image": "path",
    "regcore.write_image": "image path",
    "regcore.Image": "data grid",
    "regcore.Grid": "shape index_to_world",
    "workflows.pairs": f"cohort out * pairs method label_table surfaces keep_transforms {WHERE}",
    "workflows.stack": f"sections out * method pixel_size thickness reference_pixel_size {WHERE}",
    "workflows.fuse": f"atlases targets out * method fusion label_table structure best {WHERE}",
    "workflows.submit": "command * cluster dry_run",
    "workflows.status": "run",
    "workflows.report": "runs * out",
    "workflows.demo": "out * workers",
}
EXPORTED = {f"{p.__name__}.{name}" for p in (regcore, workflows) for name in p.__all__}


def find(name):
    package, _, member = name.rpartition(".")
    return getattr(importlib.import_module(package), member)


@pytest.mark.parametrize("name", PROMISED)
def test_promised_calls_still_fit(name):
    positional, _, named = (part.split() for part in PROMISED[name].partition("*"))
    signature = inspect.signature(find(name))
    assert list(signature.parameters)[: len(positional)] == positional
    signature.bind(*positional, **dict.fromkeys(named))  # anything newer must be optional


def test_the_manual_lists_exactly_what_is_exported():
    page = (Path(__file__).parents[1] / "docs/api.md").read_text("utf-8")
    assert set(re.findall(r"`((?:regcore|workflows)\.\w+)[`(]", page)) == EXPORTED
    assert all(callable(find(name)) for name in EXPORTED)
    assert {name for name in EXPORTED if inspect.isfunction(find(name))} <= set(PROMISED)


@pytest.mark.parametrize("package", [regcore, workflows], ids=lambda package: package.__name__)
def test_no_module_hides_an_export(package):
    """Importing a submodule binds its name in the package, in place of a function of that name."""
    modules = {module.name for module in pkgutil.iter_modules(package.__path__)}
    assert not modules & set(package.__all__)


@pytest.mark.parametrize("command", [name for name in COMMANDS if name != "methods"])
def test_a_command_has_the_options_of_its_function(command):
    function = getattr(workflows if command in workflows.__all__ else regcore, command)
    options = inspect.signature(find(f"workflows.cli.{command}.command")).parameters
    spelled = {"command" if name == "words" else name for name in options}
    spelled -= {"then"}  # in Python, `transform` is then a list
    assert spelled == set(inspect.signature(function).parameters)
