import subprocess
import sys

import pytest
import typer

from obligor.flows.cli import main
from obligor.flows.commands import app


def test_help_lists_exactly_the_commands_that_exist(capsys):
    with pytest.raises(SystemExit):
        main(["--help"])
    lines = capsys.readouterr().out.partition("Commands:\n")[2].splitlines()
    listed = [line.split()[0] for line in lines if not line.startswith("   ")]
    assert listed[0] == "demo"
    assert sorted(listed) == sorted(typer.main.get_group(app).commands)


def test_help_imports_no_slow_library():
    code = "from obligor.flows.cli import main; main(['--help'])"
    command = [sys.executable, "-X", "importtime", "-c", code]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    imported = {line.rpartition("|")[2].strip() for line in lines}
    assert "typer" in imported
    assert not imported & {"numpy", "polars", "pydantic", "prefect", "mlflow", "rich.markdown"}
