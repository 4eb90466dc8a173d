"""The errors and warnings of manyspin."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """The input cannot be used. The message gives the place, the cause and the remedy."""


class LimitError(InputError):
    """The input is past a stated limit, or needs more work or memory than the budget allows."""


class MethodError(InputError):
    """The chosen method cannot take this problem; another one may."""


class NoSteadyStateError(InputError):
    """The state never comes to rest, as on a limit cycle."""


class TrustWarning(UserWarning):
    """Some values missed the tolerance and were withheld."""


class UndefinedWarning(UserWarning):
    """An observable has no value at some times, as squeezing has none without a mean spin."""


class UnusedWarning(UserWarning):
    """A study defines a parameter that nothing uses."""


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one that is."""
    choices = list(known)
    by_folded = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).casefold(), by_folded, n=1, cutoff=0.55)
    nearest = nearest or [choice for choice in by_folded if len(choice) > 2 and str(name).casefold().startswith(choice)]
    hint = f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
    return InputError(f"unknown {kind} {shown(name)}.{hint} Known: {', '.join(choices) or 'none'}.")


def shown(value: object, width: int = 60) -> str:
    """A user's value, short enough for a message."""
    if isinstance(value, int) and value.bit_length() > 4 * width:
        return f"a whole number of about {round(value.bit_length() * 0.30103)} digits"
    text = repr(value)
    return text if len(text) <= width else text[: width - 3] + "..."
