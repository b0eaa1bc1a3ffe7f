"""This module lists the tables that come with pnsde. Each file says where its data are from."""

from pathlib import Path

EXAMPLES = {
    name: Path(__file__).with_name("tables") / f"{name}.csv"
    for name in ("federal-funds", "lynx-hare", "cultures")
}
