"""The arguments of `Events`, checked. A `Namer` says where the event with a given number is."""

import numbers
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence, Set
from typing import Any

import numpy as np

from .._base.arguments import as_array, integer, is_missing, is_number
from .._base.arrays import Floats, Integers
from .._base.errors import InputError
from .paths import Paths
from .stamps import with_any_stamps

Namer = Callable[[Any], str]


def listed_sequences(sequences: Any) -> list[Sequence[Any]]:
    if isinstance(sequences, (str, bytes)):
        raise InputError("sequences must hold several sequences, but it is one string: pass [text]")
    if hasattr(sequences, "columns"):
        raise InputError("sequences is a table: for a log of events, use Events.from_table(table, id, token=...)")
    return [_tokens(item, f"sequences[{index}]") for index, item in enumerate(_tokens(sequences, "sequences"))]


def _tokens(value: Any, name: str) -> Sequence[Any]:
    if isinstance(value, (list, tuple, str)):
        return value
    if not isinstance(value, Iterable) or isinstance(value, (Set, Mapping)) or getattr(value, "ndim", 1) == 0:
        hint = (
            ": for a single sequence, pass [sequence]" if isinstance(value, numbers.Number) and value == value else ""
        )
        raise InputError(f"{name} must be a sequence, but it is {value!r:.40}{hint}")
    for method in () if getattr(getattr(value, "dtype", None), "kind", "") in ("M", "m") else ("to_pylist", "tolist"):
        if hasattr(value, method):
            return list(getattr(value, method)())
    return list(value)


def distinct_tokens(tokens: Sequence[Any], name: Namer) -> dict[Any, None]:
    try:
        seen = dict.fromkeys(tokens)
    except TypeError:
        event = next(event for event, token in enumerate(tokens) if not _can_be_hashed(token))
        raise InputError(f"{name(event)} is {tokens[event]!r:.40}, but a token is a single value") from None
    for token in seen:
        if is_missing(token):
            raise InputError(f"{name(_first(tokens, token))} is {token}, but a token cannot be missing")
    return seen


def _can_be_hashed(token: Any) -> bool:
    try:
        hash(token)
    except TypeError:
        return False
    return True


def _first(tokens: Sequence[Any], token: Any) -> int:
    return next(event for event, other in enumerate(tokens) if other is token)


def vocabulary_of(given: Any, tokens: Sequence[Any], name: Namer) -> Sequence[Hashable]:
    if isinstance(given, numbers.Number):
        return range(integer(given, "vocabulary", 1))
    if isinstance(given, range) and given == range(len(given) or 1):
        return range(len(given))
    if given is None:
        vocabulary = _sorted(list(distinct_tokens(tokens, name)), lambda token: name(_first(tokens, token)))
    else:
        vocabulary = list(_tokens(given, "vocabulary"))
        if len(seen := distinct_tokens(vocabulary, "vocabulary[{}]".format)) < len(vocabulary):
            repeated = next(token for token, other in zip(vocabulary, [*seen, None], strict=False) if token != other)
            raise InputError(f"vocabulary must list different tokens, but it has {repeated!r:.40} twice")
    if not vocabulary:
        raise InputError("there are no tokens, and so no channels: pass a vocabulary that lists some")
    return tuple(token.item() if isinstance(token, (np.number, np.str_)) else token for token in vocabulary)


def _sorted(tokens: list[Any], name: Namer) -> list[Any]:
    try:
        return sorted(tokens)
    except TypeError:
        odd = next((token for token in tokens if type(token) is not type(tokens[0])), tokens[-1])
        raise InputError(
            f"{name(odd)} is {odd!r:.40}, which cannot be sorted among tokens such as {tokens[0]!r:.40}: "
            "give them one type, or list them as the vocabulary"
        ) from None


def places_in(vocabulary: Sequence[Hashable], tokens: Iterable[Any]) -> dict[Any, int]:
    """Return at least the places of these tokens, as far as they have any."""
    if not isinstance(vocabulary, range):
        return {token: place for place, token in enumerate(vocabulary)}
    reals: list[Any] = [token for token in tokens if isinstance(token, numbers.Real)]
    return {token: int(token) for token in reals if 0 <= token < len(vocabulary) and token == int(token)}


def letters_of(tokens: Sequence[Any], vocabulary: Sequence[Hashable], name: Namer) -> Integers:
    """Return each token's place in the vocabulary."""
    seen = distinct_tokens(tokens, name)
    places = places_in(vocabulary, seen)
    for token in [token for token in seen if token not in places][:1]:
        known = f"the integers below {len(vocabulary)}" if isinstance(vocabulary, range) else f"{vocabulary!r:.100}"
        raise InputError(f"{name(_first(tokens, token))} is {token!r:.40}, which is outside the vocabulary, {known}")
    return np.fromiter(map(places.__getitem__, tokens), np.int64, len(tokens))


def _one_for_each_event(value: Any, counts: Integers, name: str) -> list[Any]:
    items = list(value) if isinstance(value, Iterable) else []
    if len(items) != len(counts) or not isinstance(value, Iterable):
        found = f"has {len(items)}" if isinstance(value, Iterable) else f"is {value!r:.40}"
        raise InputError(f"{name} must have an array for each of the {len(counts)} sequences, but it {found}")
    for index, (item, count) in enumerate(zip(items, counts.tolist(), strict=True)):
        if (shape := as_array(item, f"{name}[{index}]").shape) != (count,):
            raise InputError(
                f"{name}[{index}] must have shape ({count},), one for each event of sequences[{index}], "
                f"but it has shape {shape}"
            )
    return items


def read_amounts(amounts: Any, counts: Integers, name: Namer) -> Floats:
    items = _one_for_each_event(amounts, counts, "amounts")
    _refuse_other_than_numbers(items, "amounts")
    values: Floats = np.concatenate([np.empty(0), *(np.asarray(item, np.float64) for item in items)])
    for event in np.flatnonzero(~np.isfinite(values))[:1]:
        raise InputError(f"{name(event)} is {values[event]}, but an amount must be finite")
    return values


def _refuse_other_than_numbers(items: list[Any], name: str, kinds: str = "biuf") -> None:
    for index, item in enumerate(items):
        for place, value in enumerate(item if np.asarray(item).dtype.kind not in kinds else ()):
            is_time = "M" in kinds and (hasattr(value, "isoformat") or hasattr(value, "total_seconds"))
            if not (is_time or is_number(value)):
                raise InputError(f"{name}[{index}][{place}] is {value!r:.40}, which is not a real number")


def stamped_events(stamps: Any, counts: Integers) -> Paths:
    """Describe sequences as paths that have a point for each event. Empty ones have no stamps to check."""
    items = _one_for_each_event(stamps, counts, "stamps")
    _refuse_other_than_numbers(items, "stamps", "biufMm")
    paths = Paths.end_to_end(None, counts, 1)
    if not counts.any():
        return paths._replace(stamps=np.empty(0))
    return with_any_stamps(paths._replace(starts=np.cumsum(counts) - counts, lengths=counts, is_ragged=True), items)
