"""Numbers as users hold them in Python: arrays, masked arrays, data frames, series, mappings and named tuples."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from mpimlski.arrays import Floats
from mpimlski.errors import InputError


def real_array(given: Any) -> np.ndarray:
    """Floats, with NaN for what is masked or missing. Anything else, complex numbers too, is a TypeError."""
    if isinstance(given, list | tuple) and any(map(np.ma.isMaskedArray, given[:10_000])):
        given = np.ma.array(given)
    try:
        array = np.asarray(given)
        if array.dtype.kind == "O":
            is_missing = np.frompyfunc(lambda item: item is None or type(item).__name__ == "NAType", 1, 1)
            array = np.asarray(np.where(np.asarray(is_missing(array), dtype=bool), np.nan, array).tolist())
    except ValueError as error:
        raise TypeError from error
    array = array if array.dtype.kind == "f" else array.astype(np.float64, casting="same_kind")
    return np.where(np.ma.getmaskarray(given), np.nan, array) if np.ma.isMaskedArray(given) else array


def check_row_order(*given: Any) -> None:
    """pandas pairs rows by their labels and NumPy by their places, so where the two differ we cannot tell."""
    parts: Iterable[Any] = (part for one in given for part in (one.values() if isinstance(one, Mapping) else [one]))
    labels = [part.index for part in parts if hasattr(part, "iloc")]
    for own in labels[1:]:
        if not own.equals(labels[0]) and len(own) == len(labels[0]) and own.isin(labels[0]).all():
            raise InputError(
                "two data frames or series have the same row labels in different orders; use sort_index() on each to "
                "pair their rows by label, or to_numpy() to pair them as they stand"
            )


def split_names(given: Any) -> tuple[tuple[str, ...] | None, Any]:
    """The names along the last axis, if there are any, and the numbers without them."""
    if isinstance(given, list) and given and isinstance(given[0], Mapping):
        given = {name: [row[name] for row in given] for name in given[0]}
    names = getattr(getattr(given, "dtype", None), "names", None) or getattr(given, "columns", None)
    if hasattr(given, "_fields"):
        given = given._asdict()
    check_row_order(given)
    if isinstance(given, Mapping) or (names is not None and getattr(given, "dtype", None) is not None):
        names = list(given if names is None else names)
        try:
            return tuple(map(str, names)), np.stack(
                np.broadcast_arrays(*(real_array(given[n]) for n in names)), axis=-1
            )
        except ValueError as error:
            raise TypeError from error
    names = given.index if names is None and hasattr(given, "iloc") else names
    has_names = names is not None and all(isinstance(name, str) for name in names)
    return (tuple(names) if names is not None and has_names else None), given


def match_names(own: Sequence[str], wanted: Sequence[str], what: str) -> list[int] | None:
    """Where each wanted name stands among `own`. None if they have no name in common, which leaves only their order."""
    folded = [name.casefold() for name in own]
    places = [
        own.index(name) if name in own else folded.index(name.casefold()) if folded.count(name.casefold()) == 1 else -1
        for name in wanted
    ]
    if min(places) >= 0 and len(set(places)) == len(places):
        return places
    if all(place in (-1, number) for number, place in enumerate(places)) and len(own) == len(wanted):
        return None
    raise InputError(f"{what} has {_listed(own)}, which does not match {_listed(wanted)}; use the same names")


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:12]) + f" and {len(names) - 12:,} more" * (len(names) > 12)


def as_floats(name: str, given: Any) -> Floats:
    try:
        return np.array(real_array(given), dtype=np.float64, order="C")
    except TypeError:
        raise InputError(f"{name} must be an array of real numbers; remove text and complex numbers") from None
