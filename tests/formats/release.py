"""The code of each release, taken from git."""

import io
import subprocess
import tarfile
from pathlib import Path

RELEASES = {1: "d1d022b", 2: "d7d9918"}
PACKAGES = ("conf", "flows", "models", "tasks")


def unpack_release(release: int, folder: Path) -> None:
    """With `folder` on PYTHONPATH, `obligor` is that release. Raises if git does not have it."""
    command = ["git", "-C", Path(__file__).parents[2], "archive", RELEASES[release], *PACKAGES]
    archive = subprocess.run(command, capture_output=True, check=True).stdout
    package = folder / "obligor"
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        for member in tar:
            if content := tar.extractfile(member):
                (package / member.name).parent.mkdir(parents=True, exist_ok=True)
                (package / member.name).write_bytes(content.read())
    # A regular package on PYTHONPATH comes before the installed namespace package.
    (package / "__init__.py").touch()
