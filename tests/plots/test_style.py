from pages.state.settings import CONTENDERS, Settings
from pnsde_core.plots.style import style_of


def test_each_solver_has_a_colour_of_its_own():
    solvers = {Settings().solving.contender(key) for key in CONTENDERS}
    assert len({style_of(each).colour for each in solvers}) == len(solvers) == len(CONTENDERS) - 1
