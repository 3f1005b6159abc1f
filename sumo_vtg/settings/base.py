"""The base class and the value types of all settings, and the error messages for invalid ones."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, TypeVar, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from sumo_vtg.errors import InputError, suggestion


class SettingsTable(BaseModel):
    """An immutable table of settings. It refuses unknown keys, and numbers that are not finite."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True
    )


def as_list(value: Any) -> Any:
    """Convert comma-separated text such as ``a,b``, any other sequence, or a single value to a list."""
    if isinstance(value, str):
        return [item.strip() for item in value.split(",") if item.strip()]
    return list(value) if hasattr(value, "__iter__") and not isinstance(value, Mapping) else [value]


def as_share(value: Any, name: str = "Penetration") -> float:
    """Read a share from 0 to 1, given as a fraction or a percentage. `name` says what it is in an error message.

    >>> as_share("50%"), as_share(0.25)
    (0.5, 0.25)
    """
    text = str(value).strip()
    try:
        share = round(float(text[:-1]) / 100, 12) if text.endswith("%") else float(text)
    except ValueError:
        raise InputError(f"{name} {text!r} is not a number. Write 0.5 or 50%.") from None
    if not 0 <= share <= 1:
        hint = f" Did you mean {share / 100:g} or {share:g}%?" if 1 < share <= 100 and "%" not in text else ""
        raise InputError(f"{name} is a fraction from 0 to 1, not {text}.{hint}")
    return abs(share)  # turns -0.0 into 0.0


def _refuse_boolean(value: Any) -> Any:
    """Refuse true and false, which Pydantic would accept as the numbers 1 and 0."""
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


def _refuse_huge(value: float) -> float:
    if abs(value) > LARGEST:
        raise ValueError(f"should be at most {LARGEST:g}")
    return value


LARGEST = 1e15
"""No number may be larger, so that squares and sums stay finite, and SUMO's clock can hold any time."""
Number = Annotated[float, BeforeValidator(_refuse_boolean), AfterValidator(_refuse_huge)]
Threshold = Annotated[float, BeforeValidator(_refuse_boolean), Field(gt=0)]
"""A positive number that others are only compared with, so that any size will do to switch its effect off."""
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Speed = Annotated[Number, Field(ge=0, le=1000)]  # m/s
PositiveSpeed = Annotated[Number, Field(gt=0, le=1000)]  # m/s
Names = Annotated[list[str], BeforeValidator(as_list)]
Shares = Annotated[list[Annotated[float, BeforeValidator(lambda value: as_share(value))]], BeforeValidator(as_list)]
Model = TypeVar("Model", bound=SettingsTable)


def dotted_keys(model: type[BaseModel], prefix: str = "") -> Iterator[str]:
    """Yield the key of every setting in a model and in its nested tables, such as ``actuator.delay``."""
    for name, field in model.model_fields.items():
        kinds = (field.annotation, *get_args(field.annotation))
        tables = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)]
        if tables:
            yield from dotted_keys(tables[0], f"{prefix}{name}.")
        if field.annotation not in tables:
            yield prefix + name


def flatten(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Turn nested tables into dotted keys."""
    flat = {}
    for key, value in table.items():
        flat.update(flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value})
    return flat


def _shortened(value: Any) -> str:
    """Return a value as a message shows it, in at most 200 characters."""
    text = "a huge number" if isinstance(value, int) and abs(value) > 10**200 else repr(value)
    return text if len(text) <= 200 else f"{text[:197]}..."


def validate(model: type[Model], content: Mapping[str, Any], source: str = "") -> Model:
    """Build a `model` from `content`, or raise an `InputError` that explains one thing that is wrong with it.

    An unknown key is reported before any other error, with a suggestion. `source`, such as a file's name, is put before
    the message.
    """
    try:
        return model.model_validate(content)
    except ValidationError as failure:
        errors = failure.errors()
    error = next((item for item in errors if item["type"] == "extra_forbidden"), errors[0])
    key = ".".join(part for part in error["loc"] if isinstance(part, str))
    cause = error.get("ctx", {}).get("error")
    if error["type"] == "extra_forbidden":
        key = next(iter(flatten({key: error["input"]})), key)
        known = list(dotted_keys(model))
        same_ending = [name for name in known if name.endswith(f".{key.rpartition('.')[2]}")]
        hint = f"Did you mean {same_ending[0]!r}?" if same_ending else suggestion(key, known)
        message = f"Unknown setting {key!r}. {hint}"
    elif isinstance(cause, InputError):
        message = str(cause)
    elif error["type"] == "missing":
        message = f"The setting {key!r} is missing."
    else:
        problem = str(cause or error["msg"]).removeprefix("Input ")
        message = f"{key} = {_shortened(error['input'])}: {problem}."
    raise InputError(f"{source}: {message}" if source else message)
