from xml.etree import ElementTree

from pages.export.prose import block


def test_aligned_equations_are_rows_with_an_upright_d():
    text = "So\n$$\n\\begin{aligned} \\mathrm{d}x &= 1 \\\\ y &< 2 \\end{aligned}\n$$"
    page = ElementTree.fromstring(f"<body>{block(text)}</body>")
    assert ["".join(row.itertext()) for row in page.iter("mtr")] == ["dx=1", "y<2"]
    assert page.find(".//mi[@mathvariant='normal']").text == "d"
