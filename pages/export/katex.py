"""This module finds KaTeX among Streamlit's files, so that exports use the dashboard's own release.

Streamlit does not document those files, and their names change with each build. So they are found
by what KaTeX itself puts in them.
"""

import base64
import functools
import re
from collections.abc import Iterator
from pathlib import Path

import streamlit

from pnsde_core.cautions import Code

KATEX_NOT_FOUND = Code("katex-not-found")

_STATIC = Path(streamlit.__file__).parent / "static" / "static"
_VERSION = re.compile(r'katex-version:+after\{content:"([\d.]+)"')
_RULE = re.compile(r"[^{}]+\{[^{}]*\}")
_IMPORTS = re.compile(r"""import ?(?:\{[^}]*\} ?from ?)?"[^"]*";""")
# KaTeX's code ends with the object that it exports. The rest of the bundle needs a browser.
_INTERFACE = re.compile(r"\{version:[^,]+,render:[^,]+,(renderToString:[^,]+,ParseError:[^,]+),")


@functools.cache
def style_sheet() -> str:
    """Return KaTeX's CSS. `embedded` turns its fonts' addresses into the fonts themselves."""
    for text in _texts("css"):
        if _VERSION.search(text):
            return "".join(rule for rule in _RULE.findall(text) if "katex" in rule.lower())
    raise not_found()


def embedded(address: str) -> str:
    """Return a data URL for a font's address in the style sheet."""
    if address.startswith("data:"):
        return address
    font = base64.b64encode((_STATIC / "css" / address).read_bytes())
    return f"data:font/woff2;base64,{font.decode()}"


def script() -> str:
    """Return a script that defines `katex`, in the release that goes with the style sheet."""
    (version,) = _VERSION.findall(style_sheet())
    for text in _texts("js"):
        if "KaTeX parse error" in text and version in text and (end := _INTERFACE.search(text)):
            # KaTeX itself imports nothing, but the bundler may have it call a helper.
            imports = _IMPORTS.findall(text[: end.start()])
            code = text[sum(map(len, imports)) : end.start()]
            helpers = re.findall(r"[\w$]+(?=[,}])", "".join(imports))
            stubs = "".join(f"const {name} = () => ({{}});" for name in helpers)
            return f"(() => {{ {stubs}{code}globalThis.katex = {{ {end[1]} }} }})();"
    raise not_found()


def _texts(kind: str) -> Iterator[str]:
    """Yield the text of each of Streamlit's files of one kind, with the likeliest first."""
    for path in sorted((_STATIC / kind).glob(f"*.{kind}"), key=lambda p: "katex" not in p.name):
        yield path.read_text("utf-8")


def not_found() -> ValueError:
    """Return the error for a Streamlit that keeps KaTeX in some other way."""
    return ValueError(
        KATEX_NOT_FOUND.caution(
            f"Formulas cannot be exported, as KaTeX was not found in Streamlit "
            f"{streamlit.__version__}. Upgrade pnsde, or run: pip install streamlit==1.69.0"
        )
    )
