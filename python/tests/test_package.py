import importlib.metadata
import importlib.resources
import sysconfig
from pathlib import Path

from helpers import run

import packshare

COMMAND = Path(sysconfig.get_path("scripts"), "packshare")


def test_the_command_is_installed():
    assert "class: 3" in run(COMMAND, "demo").splitlines()


def test_one_version_is_given_everywhere():
    assert run(COMMAND, "--version") == f"packshare {packshare.__version__}\n"
    assert importlib.metadata.version("packshare") == packshare.__version__


def test_one_wheel_with_types_serves_every_python():
    assert "Tag: cp310-abi3-" in importlib.metadata.distribution("packshare").read_text("WHEEL")
    files = {file.name for file in importlib.resources.files(packshare).iterdir()}
    assert {"py.typed", "_native.pyi"} <= files
