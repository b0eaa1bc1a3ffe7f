"""This module writes settings as a link's query, and reads them back. docs/links.md has the format.

A link may come from a stranger. Each value is checked by its setting's codec, and then against the
model and the other values. What fails is left out and reported, and the rest is kept.
"""

from collections.abc import Mapping
from typing import NamedTuple

from pages.state.settings import FIELDS, TYPED, ModelSettings, Settings
from pages.state.settings.fields import NUMBER, PACKED_TEXT
from pnsde_core.cautions import Caution, Code
from pnsde_core.language.limits import MAX_CHARACTERS

VERSION = "1"

NEWER_FORMAT = Code("link-of-newer-format")
UNKNOWN_SETTING = Code("link-has-unknown-setting")
BAD_VALUE = Code("link-has-bad-value")
UNSUITED_VALUE = Code("link-has-unsuited-value")
FAULTY_MODEL = Code("link-has-faulty-model")
MODEL_REPLACED = Code("link-model-replaced")

_PARAMETER = "p."  # Each parameter has a key of its own, which starts with this.
_MAX_QUOTED = 40  # The characters of an ignored part that its message repeats.
# Packed texts go last, so that a link which is cut short loses nothing else.
_KEYS = sorted(
    (name for name in FIELDS if name != "params"),
    key=lambda name: FIELDS[name].codec is PACKED_TEXT,
)


class Opened(NamedTuple):
    """An opened link gives settings, and says what it left out of them and why."""

    settings: Settings
    ignored: list[Caution]


def to_query(settings: Settings) -> dict[str, str]:
    """Return the query of a link to these settings. It leaves out what is at its default."""
    values, query = settings.as_dict(), {"v": VERSION}
    for name, value in settings.modelling.params:
        query[_PARAMETER + name] = FIELDS["params"].codec.write(value)
    for name in _KEYS:
        value, field = values[name], FIELDS[name]
        is_too_long = isinstance(value, str) and len(value) > MAX_CHARACTERS
        if value != field.default and not is_too_long:
            query[name] = field.codec.write(value)
    return query


def from_query(query: Mapping[str, str]) -> Opened:
    """Return the settings that a link's query gives. No query makes this raise an error."""
    if query.get("v", VERSION) != VERSION:
        reason = (
            f"this pnsde reads format {VERSION}. If the link is from a newer one, upgrade. Nothing "
            "in it was used"
        )
        return Opened(Settings(), [_ignored(NEWER_FORMAT, "v", query["v"], reason)])
    values, params, ignored = {}, {}, []
    for name, text in query.items():
        try:
            if name.startswith(_PARAMETER):
                params[name.removeprefix(_PARAMETER)] = FIELDS["params"].codec.read(text)
            elif name in _KEYS:
                values[name] = FIELDS[name].codec.read(text)
            elif name != "v":
                ignored.append(_ignored(UNKNOWN_SETTING, name, text, "there is no such setting"))
        except ValueError as reason:
            ignored.append(_ignored(BAD_VALUE, name, text, str(reason)))
    settings = Settings(**values, params=tuple(sorted(params.items())))
    settings = _with_readable_model(settings, "model" in query and "model" not in values, ignored)
    settings = _without_unknown_parameters(settings, ignored)
    return Opened(_without_unsuited_values(settings, ignored), ignored)


def _with_readable_model(
    settings: Settings, model_was_ignored: bool, ignored: list[Caution]
) -> Settings:
    """Move a faulty typed model to the editor, and use the default model if none is left."""
    if text := settings.modelling.text:
        try:
            settings.on_model(TYPED, text).choice.build()
        except ValueError as error:
            what = f"The typed model, which is kept on the page Your model. {error}"
            ignored.append(FAULTY_MODEL.caution(what))
            settings = settings.changed(text="", draft=settings.modelling.draft or text)
    if model_was_ignored or (settings.modelling.is_typed and not settings.modelling.text):
        what = "The link's model, with its parameters and span. The default one is shown."
        ignored.append(MODEL_REPLACED.caution(what))
        return settings.on_model(ModelSettings.model, settings.modelling.text)
    return settings


def _without_unknown_parameters(settings: Settings, ignored: list[Caution]) -> Settings:
    known = []
    for name, value in settings.modelling.params:
        if name in settings.choice.as_written.params:
            known.append((name, value))
        else:
            reason = "the model has no such parameter"
            ignored.append(_ignored(UNSUITED_VALUE, _PARAMETER + name, NUMBER.write(value), reason))
    return settings.changed(params=tuple(known))


def _without_unsuited_values(settings: Settings, ignored: list[Caution]) -> Settings:
    """Drop the values that make sense alone, but not with this model or with one another."""
    values = settings.as_dict()
    for name, reason in _conflicts(settings).items():
        field = FIELDS[name]
        if values[name] != field.default:
            ignored.append(_ignored(UNSUITED_VALUE, name, field.codec.write(values[name]), reason))
            values[name] = field.default
    return Settings(**values)


def _conflicts(settings: Settings) -> dict[str, str]:
    """Return the reason against each setting that does not suit the rest, even at its default."""
    model, viewing, fitting = settings.choice.as_written, settings.viewing, settings.fitting
    reasons = {}
    if not set(viewing.coordinates) <= set(model.names):
        reasons["coordinates"] = "the model has no such coordinate"
    if viewing.coordinate not in model.names:
        reasons["coordinate"] = "the model has no such coordinate"
    if not set(fitting.fixed) <= set(model.params):
        reasons["fixed"] = "the model has no such parameter"
    if not set(fitting.starts) <= set(model.names):
        reasons["starts"] = "the model has no such coordinate"
    if settings.asking.across not in model.params:
        reasons["across"] = reasons["between"] = "the model has no such parameter"
    if len(settings.asking.between) != 2:
        reasons["between"] = "it needs two numbers"
    if len(viewing.state) != model.dimension:
        reasons["state"] = f"the model has {model.dimension} coordinates"
    if viewing.step > settings.solving.steps:
        reasons["step"] = f"there are only {settings.solving.steps} steps"
    if viewing.coarsest > viewing.finest:
        reasons["coarsest"] = reasons["finest"] = "the coarsest grid is finer than the finest"
    try:
        settings.choice.build()
    except ValueError as error:
        reasons["t0"] = reasons["t1"] = str(error).removesuffix(".")
    return reasons


def _ignored(code: Code, name: str, text: str, reason: str) -> Caution:
    quoted = f"{name}={text}"
    if len(quoted) > _MAX_QUOTED:
        quoted = quoted[:_MAX_QUOTED] + "…"
    return code.caution(f"{quoted}: {reason}.")
