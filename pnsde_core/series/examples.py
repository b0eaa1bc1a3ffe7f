"""The tables that come with pnsde. The comments in each file say where it is from."""

from pathlib import Path

EXAMPLES = {
    name: Path(__file__).with_name("tables") / f"{name}.csv"
    for name in ("federal-funds", "lynx-hare", "cultures")
}
