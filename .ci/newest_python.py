"""Print the newest Python on the path or in pyenv, if it is newer than the one that runs this."""

import os
import re
import subprocess
import sys
from pathlib import Path

PRINT_MINOR_VERSION = (
    "import sys, ensurepip; v = sys.version_info; print(v[1] if v[3] == 'final' else 0)"
)


def minor_version(python: Path) -> int:
    """Return an interpreter's minor version, or 0 if it is of no use to CI.

    That is so for a pre-release, for one that cannot make an environment, and for one that does not
    run, as a shim of pyenv's may not.
    """
    answer = subprocess.run(
        [python, "-c", PRINT_MINOR_VERSION], capture_output=True, text=True, check=False
    )
    return int(answer.stdout) if answer.returncode == 0 else 0


pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
folders = [*map(Path, os.get_exec_path()), *pyenv.glob("versions/*/bin")]
found = [path for folder in folders for path in folder.glob("python3.*")]
versions = {path: minor_version(path) for path in found if re.fullmatch(r"python3\.\d+", path.name)}
if max(versions.values(), default=0) > sys.version_info.minor:
    print(max(versions, key=versions.__getitem__))
