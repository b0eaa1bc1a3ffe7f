"""This module gives a page KaTeX's style sheet, with only those fonts that its formulas use.

All twenty would add 350 kB to each page, and most pages need three.
"""

import functools
import re

from pages.export import katex

# Each font's family, and the classes that KaTeX's style sheet gives it. The rest are in Main.
_FAMILIES = {
    "AMS": "amsrm mathbb textbb",
    "Caligraphic": "mathcal",
    "Fraktur": "mathfrak textfrak mathboldfrak textboldfrak",
    "Math": "mathnormal boldsymbol",
    "SansSerif": "mathsf textsf mathboldsf textboldsf mathitsf mathsfit textitsf",
    "Script": "mathscr textscr",
    "Size1": "delimsizing.size1 delim-size1 small-op",
    "Size2": "delimsizing.size2 large-op",
    "Size3": "delimsizing.size3",
    "Size4": "delimsizing.size4 delim-size4",
    "Typewriter": "mathtt texttt",
}
_BOLD = "textbf mathbf boldsymbol mathboldfrak textboldfrak mathboldsf textboldsf"
_ITALIC = "textit mathnormal mathit boldsymbol mathitsf mathsfit textitsf"
_FACE = re.compile(r"(@font-face\{[^}]*src:)url\(([^)]*)\)[^}]*\}")
_NOTICE = "/* KaTeX, © Khan Academy and others: MIT licence. Its fonts: SIL Open Font Licence. */"


def style_for(body: str) -> str:
    """Return the CSS that the formulas in this HTML need, or nothing if there are none."""
    if '<span class="katex' not in body:
        return ""
    spans = set(re.findall(r'<span class="([^"]*)"', body))
    used = {font for classes in spans for font in _fonts_of(set(classes.split()))}

    def embedded(face: re.Match[str]) -> str:
        return f"{face[1]}url({katex.embedded(face[2])})}}" if _name_of(face[1]) in used else ""

    return _NOTICE + _FACE.sub(embedded, katex.style_sheet())


@functools.cache
def all_fonts() -> list[str]:
    """Return the name of each of KaTeX's fonts."""
    return [_name_of(face[1]) for face in _FACE.finditer(katex.style_sheet())]


def _name_of(face: str) -> str:
    """Return the name, such as "Main-Bold", of the font that a @font-face rule describes."""
    family = re.findall(r"KaTeX_(\w+)", face)[0]
    weight = "Bold" if "weight:700" in face else ""
    slant = "Italic" if "style:italic" in face else ""
    return f"{family}-{weight + slant or 'Regular'}"


def _fonts_of(classes: set[str]) -> list[str]:
    """Return the fonts, such as "Main-Bold", in which a span with these classes may be drawn."""

    def matches(selectors: str) -> bool:
        return any(set(selector.split(".")) <= classes for selector in selectors.split())

    families = [family for family, selectors in _FAMILIES.items() if matches(selectors)]
    weight = "Bold" if matches(_BOLD) else ""
    slant = "Italic" if matches(_ITALIC) else ""
    fonts = []
    for family in families or ["Main"]:
        # Where a family lacks a style, the browser takes the nearest.
        styles = (weight + slant, slant, weight, "Regular")
        names = (f"{family}-{style}" for style in styles)
        fonts.append(next(name for name in names if name in all_fonts()))
    return fonts
