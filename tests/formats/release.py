"""Release 1's code, taken from git."""

import io
import subprocess
import tarfile
from pathlib import Path

RELEASE = "d1d022b"
PACKAGES = ("conf", "flows", "models", "tasks")


def unpack_release(folder: Path) -> None:
    """With `folder` on PYTHONPATH, `obligor` is release 1. Raises if git does not have it."""
    command = ["git", "-C", Path(__file__).parents[2], "archive", RELEASE, *PACKAGES]
    archive = subprocess.run(command, capture_output=True, check=True).stdout
    package = folder / "obligor"
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        for member in tar:
            if content := tar.extractfile(member):
                (package / member.name).parent.mkdir(parents=True, exist_ok=True)
                (package / member.name).write_bytes(content.read())
    # A regular package on PYTHONPATH comes before the installed namespace package.
    (package / "__init__.py").touch()
