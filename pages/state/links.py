"""Settings as a link's query, and back. A link may come from a stranger, so every value is checked.

docs/links.md describes the format.
"""

import base64
import math
import zlib
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

from pages.state import settings as options
from pages.state.settings import TYPED, Pin, Settings, TolerancePin
from pnsde_core.language.limits import MAX_CHARACTERS, MAX_COORDINATES
from pnsde_core.language.show.writing import number_text
from pnsde_core.models.catalogue import BUILT_IN
from pnsde_core.solvers.solver import LINEARISATIONS, VARIANTS
from pnsde_core.solvers.table import ALGORITHMS, CLASSICAL, METHODS

VERSION = "1"

_PARAMETER = "p."
_DEFAULTS = Settings()


class Opened(NamedTuple):
    settings: Settings
    ignored: list[str]  # For each part that was left out: what it was, and why.


class _Field(NamedTuple):
    read: Callable[[str], Any]  # Raises ValueError, with the reason.
    write: Callable[[Any], str] = str


def _choice(valid: Collection[Any]) -> _Field:
    by_text = {str(value): value for value in valid}

    def read(text: str) -> Any:
        if text not in by_text:
            raise ValueError(f"the choices are {', '.join(filter(None, by_text))}")
        return by_text[text]

    return _Field(read)


def _number(low: float = -1e300, high: float = 1e300, *, whole: bool = False) -> _Field:
    def read(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value) or (whole and not value.is_integer()):
            raise ValueError(f"it is not a {'whole' if whole else 'finite'} number")
        if not low <= value <= high:
            raise ValueError(f"it is outside {low:g} to {high:g}")
        return int(value) if whole else value

    return _Field(read, number_text)


def _listed(item: _Field, most: int, *, distinct: bool = True) -> _Field:
    def read(text: str) -> tuple[Any, ...]:
        parts = text.split(",") if text else []
        if len(parts) > most:
            raise ValueError(f"it lists more than {most}")
        return tuple(map(item.read, dict.fromkeys(parts) if distinct else parts))

    return _Field(read, lambda values: ",".join(map(item.write, values)))


def _pack(text: str) -> str:
    packed = zlib.compress(text.encode(errors="replace"), 9)
    return base64.urlsafe_b64encode(packed).decode().rstrip("=")


def _unpack(packed: str) -> str:
    inflater = zlib.decompressobj()
    try:
        data = inflater.decompress(base64.urlsafe_b64decode(packed + "=="), 4 * MAX_CHARACTERS + 1)
        if inflater.eof:
            return data.decode()
    except (ValueError, zlib.error):
        pass
    raise ValueError("it is damaged, cut short or too long")


def _read_pin(text: str) -> Pin | TolerancePin:
    parts = text.split("~")
    is_steered = len(parts) == 2 and parts[0] in METHODS and METHODS[parts[0]].takes_tolerance
    kind = TolerancePin if is_steered else Pin
    if len(parts) != len(kind._fields):
        raise ValueError(f"a pin is {'~'.join(Pin._fields)}, or conditional~accuracy")
    return kind._make(_FIELDS[n].read(part) for n, part in zip(kind._fields, parts, strict=True))


def _write_pin(pin: Pin | TolerancePin) -> str:
    return "~".join(_FIELDS[name].write(value) for name, value in pin._asdict().items())


NUMBER = _number()
_SWITCH = _Field(lambda text: bool(_choice([0, 1]).read(text)), lambda on: str(int(on)))
_FIELDS: dict[str, _Field] = {
    "model": _choice([*BUILT_IN, TYPED]),
    "t0": NUMBER,
    "t1": NUMBER,
    "algorithm": _choice(ALGORITHMS),
    "linearisation": _choice(LINEARISATIONS),
    "variant": _choice(VARIANTS),
    "theta": _number(0, 1e6),
    "eta": _number(*options.ETA_RANGE),
    "steps": _choice(options.STEPS),
    "accuracy": _number(1e-8, 1),
    "seed": _number(0, options.MAX_SEED, whole=True),
    "coordinates": _listed(_Field(str), options.MAX_COORDINATES_SHOWN),
    "coordinate": _Field(str),
    "band": _choice(options.BANDS),
    "euler": _SWITCH,
    "own_scales": _SWITCH,
    "stage": _choice(options.STAGES),
    "step": _number(1, max(options.STEPS), whole=True),
    "view": _choice(options.VIEWS),
    "compare": _listed(_choice(options.CONTENDERS), len(options.CONTENDERS)),
    "coarsest": _choice(options.STUDY_STEPS),
    "finest": _choice(options.STUDY_STEPS),
    "paths": _choice(options.STUDY_PATHS),
    "reference": _choice(CLASSICAL),
    "state": _listed(NUMBER, MAX_COORDINATES, distinct=False),
    "time": NUMBER,
    "tolerance": _number(1e-6, 1),
    "lesson": _Field(str),
    "pins": _listed(_Field(_read_pin, _write_pin), options.MAX_PINS),
    "data": _choice(options.SOURCES),
    "gap": _number(1e-100, 1e100),
    "fixed": _listed(_Field(str), MAX_CHARACTERS),
    "starts": _listed(_Field(str), MAX_COORDINATES),
    "start": _choice(options.STARTS),
    "noise": _choice(options.NOISES),
    "density": _choice(options.DENSITIES),
    "substeps": _choice(options.SUBSTEPS),
    # Last, so that a link which is cut short loses nothing else.
    "text": _Field(_unpack, _pack),
    "draft": _Field(_unpack, _pack),
}


def to_query(settings: Settings) -> dict[str, str]:
    query = {"v": VERSION} | {_PARAMETER + name: number_text(v) for name, v in settings.params}
    for name, field in _FIELDS.items():
        value = getattr(settings, name)
        too_long = isinstance(value, str) and len(value) > MAX_CHARACTERS
        if value != getattr(_DEFAULTS, name) and not too_long:
            query[name] = field.write(value)
    return query


def from_query(query: Mapping[str, str]) -> Opened:
    if query.get("v", VERSION) != VERSION:
        reason = f"this pnsde reads format {VERSION}. If the link is from a newer one, upgrade"
        return Opened(_DEFAULTS, [_ignored("v", query["v"], reason + ". Nothing in it was used")])
    values, params, ignored = {}, {}, []
    for name, text in query.items():
        try:
            if name.startswith(_PARAMETER):
                params[name.removeprefix(_PARAMETER)] = NUMBER.read(text)
            elif name in _FIELDS:
                values[name] = _FIELDS[name].read(text)
            elif name != "v":
                raise ValueError("there is no such setting")
        except ValueError as reason:
            ignored.append(_ignored(name, text, str(reason)))
    settings = Settings(**values, params=tuple(sorted(params.items())))
    settings = _with_readable_model(settings, "model" in query and "model" not in values, ignored)
    return Opened(_fitted_to_model(settings, ignored), ignored)


def _with_readable_model(
    settings: Settings, model_was_ignored: bool, ignored: list[str]
) -> Settings:
    if settings.text:
        try:
            settings.on_model(TYPED, settings.text).choice.build()
        except ValueError as error:
            ignored.append(f"The typed model, which is kept on the page Your model. {error}")
            settings = settings.changed(text="", draft=settings.draft or settings.text)
    if model_was_ignored or (settings.model == TYPED and not settings.text):
        ignored.append("The link's model, with its parameters and span. The default one is shown.")
        return settings.on_model(_DEFAULTS.model, settings.text)
    return settings


def _fitted_to_model(settings: Settings, ignored: list[str]) -> Settings:
    """Drop the values that make sense alone, but not with this model or with one another."""
    model = settings.choice.as_written
    for name, value in settings.params:
        if name not in model.params:
            reason = "the model has no such parameter"
            ignored.append(_ignored(_PARAMETER + name, number_text(value), reason))
    settings = settings.changed(params=tuple(p for p in settings.params if p[0] in model.params))

    def drop(name: str, reason: str) -> None:
        nonlocal settings
        if (value := getattr(settings, name)) != getattr(_DEFAULTS, name):
            ignored.append(_ignored(name, _FIELDS[name].write(value), reason))
            settings = settings.changed(**{name: getattr(_DEFAULTS, name)})

    if not set(settings.coordinates) <= set(model.names):
        drop("coordinates", "the model has no such coordinate")
    if settings.coordinate not in model.names:
        drop("coordinate", "the model has no such coordinate")
    if not set(settings.fixed) <= set(model.params):
        drop("fixed", "the model has no such parameter")
    if not set(settings.starts) <= set(model.names):
        drop("starts", "the model has no such coordinate")
    if len(settings.state) != model.dimension:
        drop("state", f"the model has {model.dimension} coordinates")
    if settings.step > settings.steps:
        drop("step", f"there are only {settings.steps} steps")
    if settings.coarsest > settings.finest:
        for name in ("coarsest", "finest"):
            drop(name, "the coarsest grid is finer than the finest")
    try:
        settings.choice.build()
    except ValueError as error:
        for name in ("t0", "t1"):
            drop(name, str(error).removesuffix("."))
    return settings


def _ignored(name: str, text: str, reason: str) -> str:
    shown = f"{name}={text}"
    return f"{shown[:40]}{'…' * (len(shown) > 40)}: {reason}."
