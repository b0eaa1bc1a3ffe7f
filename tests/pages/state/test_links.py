"""Settings make the round trip through a link, and a damaged link loses only what is damaged."""

import base64
import zlib
from urllib.parse import parse_qsl, urlencode

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pages.state import links
from pages.state.links import from_query, to_query
from pages.state.settings import Settings, TolerancePin
from tests.cautions import codes_of
from tests.pages.driver import alerts, codes, figures, open_query, typed

TEXT = "# Café\ndθ = -λ θ dt + dW\ndy = θ dt\nθ(0) = 1\ny(0) = 0\nλ = 2\n"
EVERYTHING = Settings(
    model="typed",
    text=TEXT,
    draft="dx = oops",
    params=(("λ", 1 / 3),),
    t0=-0.5,
    t1=1e3,
    algorithm="gaussian",
    linearisation="ekf1",
    variant="drift_only",
    theta=0.25,
    eta=10**0.5,
    steps=50,
    seed=2**31 - 1,
    coordinates=("y", "θ"),
    coordinate="y",
    band="local",
    euler=True,
    stage="posterior",
    step=50,
    view="sweep",
    compare=(),
    coarsest=4,
    finest=8,
    paths=256,
    reference="euler-maruyama",
    state=(1e-9, 1e-9),
    time=0.0,
    tolerance=0.05,
    lesson="4-stiffness",
)


# This adds the settings that the stored link of EVERYTHING does not have.
LATER = EVERYTHING.changed(
    pins=(EVERYTHING.pin, Settings(eta=1e-6, order=4).pin, TolerancePin("conditional", 1e-4)),
    prior="periodic",
    order=2,
    accuracy=0.003,
    own_scales=True,
    classical=("heun", "milstein"),
    data="lynx-hare",
    gap=0.5,
    fixed=tuple(EVERYTHING.choice.as_written.params),
    starts=("y",),
    start="model",
    noise="fit",
    density="marginalised",
    substeps=4,
    question="max(θ) > 1 and y < +2",
    within=0.02,
    across="λ",
    between=(-1.0, 2.5),
)


def opened(query):
    return from_query(dict(parse_qsl(query, keep_blank_values=True)))


def test_every_setting_makes_the_round_trip():
    defaults = Settings().as_dict()
    settings = LATER
    assert all(settings.as_dict()[name] != value for name, value in defaults.items())
    assert opened(urlencode(to_query(settings))) == (settings, [])


@pytest.mark.parametrize(
    "damage, code, reason",
    [
        ("theta=-1", links.BAD_VALUE, "theta=-1: it is outside 0 to"),
        ("eta=nan", links.BAD_VALUE, "eta=nan: it is not a finite number"),
        ("steps=65536", links.BAD_VALUE, "the choices are 4, 8, 16, 32, 50, 64"),
        ("step=33", links.UNSUITED_VALUE, "only 32 steps"),
        ("algorithm=Mixture", links.BAD_VALUE, "the choices are gaussian, mixture"),
        ("pins=mixture~ekf0", links.BAD_VALUE, "a pin is algorithm~"),
        ("pins=mixture~ekf0~paper~0~-1~32~fixed", links.BAD_VALUE, "it is outside"),
        ("pins=a,b,c,d", links.BAD_VALUE, "more than 3"),
        ("colour=red", links.UNKNOWN_SETTING, "no such setting"),
        ("p.zeta=1", links.UNSUITED_VALUE, "no such parameter"),
        ("t1=-1", links.UNSUITED_VALUE, "must end after it starts"),
        ("t1=1e300", links.UNSUITED_VALUE, "times must stay within ±1e+100"),
        ("coordinates=v,q", links.UNSUITED_VALUE, "no such coordinate"),
        ("across=zeta&between=1,2", links.UNSUITED_VALUE, "no such parameter"),
        ("between=1,2,3", links.BAD_VALUE, "more than 2"),
        ("within=0", links.BAD_VALUE, "it is outside"),
        pytest.param(f"question={'v' * 1001}", links.BAD_VALUE, "longer than", id="long question"),
        ("state=1", links.UNSUITED_VALUE, "has 2 coordinates"),
        ("coarsest=512", links.UNSUITED_VALUE, "finer than the finest"),
        ("model=nope&p.sigma=9", links.MODEL_REPLACED, "The default one is shown"),
        ("model=typed&text=eNor", links.BAD_VALUE, "damaged"),
    ],
)
def test_what_is_ignored_is_said_and_the_rest_is_kept(damage, code, reason):
    settings, ignored = opened(f"v=1&seed=7&{damage}")
    assert settings == Settings(seed=7)
    assert any(each.code == code and reason in each for each in ignored)


def test_a_newer_format_is_not_guessed_at():
    settings, (message,) = opened("v=2&seed=7")
    assert settings == Settings() and message.code == links.NEWER_FORMAT and "upgrade" in message


def test_a_compression_bomb_is_refused():
    bomb = base64.urlsafe_b64encode(zlib.compress(b"#" * 10**7)).decode()
    assert "too long" in from_query({"text": bomb}).ignored[0]


def test_a_faulty_model_in_a_link_goes_to_the_editor():
    settings, ignored = from_query(to_query(typed("dx = oops dt\nx(0) = 1")))
    assert settings == Settings(draft="dx = oops dt\nx(0) = 1")
    assert codes_of(ignored) == {links.FAULTY_MODEL, links.MODEL_REPLACED}
    assert "Unknown name oops" in ignored[0]


VALID = to_query(LATER)


@given(
    st.dictionaries(
        st.sampled_from(sorted(VALID)) | st.text(max_size=5),
        st.sampled_from(sorted(VALID.values())) | st.text(max_size=8) | st.floats().map(str),
    ),
    st.booleans(),
)
def test_any_link_gives_settings_that_open_cleanly(damage, on_top_of_a_good_link):
    settings, _ = from_query(VALID | damage if on_top_of_a_good_link else damage)
    assert from_query(to_query(settings)) == (settings, [])


def test_the_page_says_what_was_ignored():
    app = open_query("trajectories", {"v": "1", "eta": "-3", "theta": "0.123"})
    assert links.BAD_VALUE in codes(app) and "eta=-3" in alerts(app)
    assert app.select_slider("trajectories.theta").value == 0.123
    assert figures(app)
