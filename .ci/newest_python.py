"""Print the newest Python on the path or in pyenv, if it is newer than the one that runs this."""

import os
import re
import subprocess
import sys
from pathlib import Path

ASK = "import sys, ensurepip; print(sys.version_info[1] * (sys.version_info[3] == 'final'))"


def minor_version(python: Path) -> int:
    """0 for one that does not run, as a shim may not, or that cannot make an environment."""
    answer = subprocess.run([python, "-c", ASK], capture_output=True, text=True, check=False)
    return int(answer.stdout) if answer.returncode == 0 else 0


pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
folders = [*map(Path, os.get_exec_path()), *pyenv.glob("versions/*/bin")]
found = [path for folder in folders for path in folder.glob("python3.*")]
versions = {path: minor_version(path) for path in found if re.fullmatch(r"python3\.\d+", path.name)}
if max(versions.values(), default=0) > sys.version_info.minor:
    print(max(versions, key=versions.__getitem__))
