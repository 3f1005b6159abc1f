"""Rounding and formatting of single values."""

import math
from typing import Any

from sumo_vtg.display.names import name_and_unit, scale


def cell(value: Any) -> str:
    """Format a value for a table's cell or a sentence.

    A float keeps three significant digits, or is rounded to a whole number from 100 on. A missing value becomes a dash,
    and a boolean "yes" or "no". The items of a list or a dict are joined by commas.

    >>> cell(1234.56), cell(27.49), cell(0.012345), cell(float("nan"))
    ('1235', '27.5', '0.0123', '–')
    """
    value = value.item() if getattr(value, "shape", None) == () else value  # a NumPy scalar becomes a Python one
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        if abs(value) >= 99.95:
            return f"{value:.0f}"
        return "0" if abs(value) < 1e-9 else f"{value:.3g}"
    if isinstance(value, dict):
        return ", ".join(f"{key} {cell(item)}" for key, item in value.items()) or "–"
    if isinstance(value, list):
        return ", ".join(map(cell, value)) or "–"
    return str(value)


def with_interval(mean: float, width: float) -> str:
    """Format a mean and the half-width of its interval as "mean ± width".

    The width keeps one significant digit, or two if it begins with 1 or 2, and the mean is rounded at the same decimal
    place. Both get one more digit if the mean would keep fewer than two. If the width is negligible, infinite or NaN,
    the mean is shown alone.

    >>> with_interval(3573.2, 1290), with_interval(1464.4, 77), with_interval(3447, 4030), with_interval(2, 0)
    ('3600 ± 1300', '1460 ± 80', '3400 ± 4000', '2')
    """
    if not 1e-6 * max(abs(mean), 1e-3) < width < math.inf:
        return cell(float(mean))
    exponent = math.floor(math.log10(width))
    decimals = 1 - exponent if width < 3 * 10**exponent else -exponent
    if 0 < abs(mean) < 10 ** (1 - decimals):
        decimals += 1
    # Adding 0 turns -0.0 into 0.0.
    return " ± ".join(f"{round(x, decimals) + 0:.{max(decimals, 0)}f}" for x in (mean, width))


def shown(key: str, value: Any) -> str:
    """Format the value of the measure or setting `key`, without its unit. A share is given in percent."""
    return cell(float(value) * scale(key) if scale(key) > 1 and isinstance(value, int | float) else value)


def with_unit(key: str, value: Any) -> str:
    """Format the value of the measure or setting `key`, followed by its unit.

    >>> with_unit("override_share", 0.051), with_unit("min_ttc_s", 2.0)
    ('5.1%', '2 s')
    """
    unit = name_and_unit(key)[1]
    return shown(key, value) + (unit if unit in ("%", "") else f" {unit}")


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, as in "no car", "1 car" or "2 cars"."""
    if count == 0:
        return f"no {noun}"
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
