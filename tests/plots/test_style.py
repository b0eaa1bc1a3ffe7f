from pages.state.settings import CONTENDERS, Settings
from pnsde_core.plots.style import style_of


def test_each_solver_has_a_colour_of_its_own():
    colours = {style_of(Settings().solving.contender(key)).colour for key in CONTENDERS}
    assert len(colours) == len(CONTENDERS)
