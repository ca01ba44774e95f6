"""Readers of a saved result's fields. Each checks a type and a shape, and names what is wrong."""

from __future__ import annotations

import dataclasses
import json
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from mlssa.errors import Notice, as_float, shortened
from mlssa.results.ladder import Ladder, Level

SOLVERS = ("paths", "master_equation")

T = TypeVar("T")
# Takes a field's JSON and its name, such as "levels[0].mean", and returns its value.
Reader = Callable[[Any, str], Any]
Shape = Sequence[int | None]  # A length of None may be any.


def _wrong(name: str, expected: str, plain: Any) -> ValueError:
    return ValueError(f"its field {name!r} must be {expected}, not {shortened(json.dumps(plain))}")


def such_that(read: Reader, holds: Callable[[Any], Any], expected: str) -> Reader:
    def checked(plain: Any, name: str) -> Any:
        if not holds(value := read(plain, name)):
            raise _wrong(name, expected, plain)
        return value

    return checked


def _of_type(kind: type, expected: str) -> Reader:
    return such_that(lambda plain, _: plain, lambda plain: type(plain) is kind, expected)


text, flag = _of_type(str, "text"), _of_type(bool, "true or false")
whole = such_that(_of_type(int, "a whole number"), lambda n: n >= 0, "0 or more")
_list, _object = _of_type(list, "a list"), _of_type(dict, "an object")


def _array(plain: Any, name: str, shape: Shape, types: set[type], noun: str) -> Any:
    """The entries as Python's own objects."""
    if plain == [] and shape and shape[0] in (0, None):
        return np.empty([length or 0 for length in shape], object)
    entries = np.array(plain, dtype=object)  # Ragged lists stay lists, which no reader accepts.
    fits = entries.ndim == len(shape) and all(
        wanted in (None, found) for wanted, found in zip(shape, entries.shape, strict=True)
    )
    if not (fits and set(map(type, entries.flat)) <= types):
        size = " × ".join("any number of" if length is None else str(length) for length in shape)
        raise _wrong(name, f"a list of {size} {noun}s" if shape else f"a {noun}", plain)
    return entries


def numbers(shape: Shape = (), null: float = math.nan) -> Reader:
    """Gives a float or an array, with `null` for each number that was not finite."""

    def read(plain: Any, name: str) -> Any:
        entries = _array(plain, name, shape, {int, float, type(None)}, "number")
        try:
            array = entries.astype(float)
        except OverflowError:
            raise _wrong(name, "under 1e308", plain) from None
        at_limit = array == 2**53
        array[at_limit] = [as_float(name, entry) for entry in entries[at_limit]]
        array[np.isnan(array)] = null
        return array if shape else float(array)

    return read


def errors(shape: Shape = ()) -> Reader:
    return such_that(numbers(shape, math.inf), lambda sizes: np.all(sizes >= 0), "0 or more")


def finite(shape: Shape) -> Reader:
    return such_that(numbers(shape), lambda array: np.isfinite(array).all(), "finite")


def flags(shape: Shape) -> Reader:
    return lambda plain, name: _array(plain, name, shape, {bool}, "truth value").astype(bool)


def optional(read: Reader) -> Reader:
    return lambda plain, name: None if plain is None else read(plain, name)


def list_of(read: Reader, length: int | None = None) -> Reader:
    """Gives a tuple."""
    listed = such_that(_list, lambda items: length in (None, len(items)), f"a list of {length}")
    return lambda plain, name: tuple(
        read(item, f"{name}[{index}]") for index, item in enumerate(listed(plain, name))
    )


def one_or_more(read: Reader) -> Reader:
    several = such_that(list_of(read), len, "one value, or a list of some")
    return lambda plain, name: (several if isinstance(plain, list) else read)(plain, name)


def ends(shape: Shape = ()) -> Reader:
    """The low and the high end of a range, where null is no bound."""

    def read(plain: Any, name: str) -> tuple[Any, Any]:
        low, high = list_of(lambda item, _: item, 2)(plain, name)
        return numbers(shape, -math.inf)(low, name), numbers(shape, math.inf)(high, name)

    return read


def mapping_of(read: Reader) -> Reader:
    return lambda plain, name: {
        key: read(item, f"{name}[{key}]") for key, item in _object(plain, name).items()
    }


def read_fields(
    plain: Any, readers: Mapping[str, Reader], where: str = "", may_lack: Collection[str] = ()
) -> dict[str, Any]:
    """The fields of the object at `where`. Any that has no reader is passed over."""
    record, fields = _object(plain, where), {}
    for key, read in readers.items():
        name = f"{where}.{key}" if where else key
        if key in record:
            fields[key] = read(record[key], name)
        elif key not in may_lack:
            raise ValueError(f"its field {name!r} is missing")
    return fields


def _instance_of(kind: Any, /, **readers: Reader) -> Reader:
    """Gives a dataclass. Older files may lack a field that has a default."""
    fields = {field.name: field for field in dataclasses.fields(kind)}
    needed = {name: read for name, read in readers.items() if name in fields}
    defaults = [
        name
        for name, field in fields.items()
        if (field.default, field.default_factory) != (dataclasses.MISSING,) * 2
    ]
    return lambda plain, name: kind(**read_fields(plain, needed, name, defaults))


size = such_that(numbers(), lambda number: 0 <= number < math.inf, "a finite number of 0 or more")
some_numbers = such_that(numbers([None]), len, "a list of some numbers")
step = such_that(size, bool, "above 0")
time = errors()  # Null is the long run.
_fraction = such_that(numbers(), lambda number: 0 < number < 1, "between 0 and 1")
_refinement = optional(such_that(whole, lambda k: k >= 2, "2 or more"))
_ladder = optional(
    _instance_of(Ladder, tau0=optional(step), refinement=_refinement, corrections=optional(whole))
)


def _arguments(plain: Any, name: str) -> Any:
    """They are checked, but kept as plain JSON."""
    readers = {key: COMMON[key] for key in ("confidence", "method", "ladder")}
    readers |= dict.fromkeys(("half_width", "rtol", "mse", "time_limit"), optional(step))
    readers |= {"bias_share": optional(_fraction), "control_variates": flag}
    read_fields(plain, readers, name, may_lack=readers)
    return plain


# A field has the same meaning, and so the same reader, in every kind of result that has it.
COMMON: dict[str, Reader] = {
    **dict.fromkeys(("of", "method", "plan", "model_name", "model_digest"), text),
    **dict.fromkeys(("names", "kinds", "units"), mapping_of(text)),
    **dict.fromkeys(("bias_share", "saving"), optional(size)),
    **dict.fromkeys(("seed", "paths"), whole),
    "t": time,
    "time_unit": optional(text),
    "bounds": mapping_of(ends()),
    "notices": list_of(_instance_of(Notice, code=text, message=text)),
    "converged": flag,
    "solver": such_that(text, SOLVERS.__contains__, " or ".join(map(json.dumps, SOLVERS))),
    "seconds": size,
    "confidence": _fraction,
    "ladder": _ladder,
    "arguments": _arguments,
}
_LEVEL = {
    "tau": optional(size),
    "paths": whole,
    "cost": numbers(),
    "kind": text,
    "controlled": flag,
}


def as_result(kind: type[T], record: Any, shape: Shape = (), /, **own: Reader) -> T:
    """A result whose estimates have this `shape`. `own` reads the fields that only its kind has."""
    values = numbers(shape)
    level = dict.fromkeys(("mean", "variance", "kurtosis"), values) | _LEVEL
    shaped = {
        **dict.fromkeys(("value", "bias", "spread", "sd"), values),
        **dict.fromkeys(("std_error", "half_width"), errors(shape)),
        "interval": ends(shape),
        "levels": list_of(_instance_of(Level, **level)),
        # A result from an older file has a single NaN here, and may have been saved again.
        "rate_equations": lambda plain, name: math.nan if plain is None else values(plain, name),
    }
    return _instance_of(kind, **COMMON | shaped | own)(record, "")
