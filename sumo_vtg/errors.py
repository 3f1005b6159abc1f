"""The errors that the package raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches

USER_ERRORS = (Exception, SystemExit)
"""What a user's code may raise. A `sys.exit()` in it is a failure of that code, and must not end ours silently."""


class InputError(ValueError):
    """A setting, file or argument that cannot be used. Commands exit with 2."""


class InfeasibleError(InputError):
    """A design with no solution. Sweeps and maps mark such a point and go on."""

    cause = ""
    """For some laws, the part of the message that says why, without what to do about it."""


class RunError(RuntimeError):
    """A run that started and could not finish. Commands exit with 1."""


class LawError(RunError):
    """A law raised, or returned something other than a finite number."""


class ResultWarning(UserWarning):
    """A result exists, but may not mean what it seems to."""


class SetupWarning(ResultWarning):
    """Something in a scenario does not hold under a law. It does not depend on the seed, so a sweep repeats it once."""


class CompilerWarning(ResultWarning):
    """A `@compiled` law runs in Python, because Numba cannot compile it for a cause that is not the law's."""


def suggestion(wrong: str, known: Iterable[str]) -> str:
    """Return a sentence that names the nearest known word, or all of them where none is near.

    >>> suggestion("dealy", ["lag", "delay"])
    "Did you mean 'delay'?"
    """
    known = list(known)
    nearest = get_close_matches(wrong.lower(), known, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(known)}."
