"""Rounding."""

import math
from typing import Any

from sumo_vtg.display.names import name_and_unit, scale


def cell(value: Any) -> str:
    """A value as people read it.

    >>> cell(1234.56), cell(27.49), cell(0.012345), cell(float("nan"))
    ('1235', '27.5', '0.0123', '–')
    """
    value = value.item() if getattr(value, "shape", None) == () else value
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 99.95 else "0" if abs(value) < 1e-9 else f"{value:.3g}"
    if isinstance(value, dict):
        return ", ".join(f"{key} {cell(item)}" for key, item in value.items()) or "–"
    return ", ".join(map(cell, value)) or "–" if isinstance(value, list) else str(value)


def with_interval(mean: float, width: float) -> str:
    """The interval keeps one digit, or two if it begins with 1 or 2. The mean ends where it does.

    >>> with_interval(3573.2, 1290), with_interval(1464.4, 77), with_interval(0.271, 1.44), with_interval(2, 0)
    ('3600 ± 1300', '1460 ± 80', '0.3 ± 1.4', '2')
    """
    if not 1e-6 * max(abs(mean), 1e-3) < width < math.inf:
        return cell(float(mean))
    first = math.floor(math.log10(width))
    decimals = (width < 3 * 10**first) - first
    return " ± ".join(f"{round(x, decimals) + 0:.{max(decimals, 0)}f}" for x in (mean, width))


def shown(key: str, value: Any) -> str:
    return cell(float(value) * scale(key) if scale(key) > 1 and isinstance(value, int | float) else value)


def with_unit(key: str, value: Any) -> str:
    """
    >>> with_unit("override_share", 0.051), with_unit("min_ttc_s", 2.0)
    ('5.1%', '2 s')
    """
    unit = name_and_unit(key)[1]
    return shown(key, value) + (unit if unit in ("%", "") else f" {unit}")


def counted(count: int, noun: str) -> str:
    return f"{count or 'no'} {noun}" + "s" * (count != 1 and count != 0)
