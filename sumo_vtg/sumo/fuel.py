"""Turns SUMO's fuel consumption back into a mass, where `--emissions.volumetric-fuel` has made it a volume."""

import math
import warnings
from functools import cache

import numpy as np

from sumo_vtg.common.compiled import Floats
from sumo_vtg.errors import SetupWarning

_PETROL, _DIESEL = 742.0, 836.0  # mg/ml


@cache
def _density(emission_class: str) -> float:
    """Return what SUMO has divided a class's consumption by, in mg/ml, or NaN if that is not known.

    SUMO goes by the class's name. It takes most trucks for petrol vehicles, and leaves plug-in hybrids in mg.
    """
    if not emission_class.startswith(("HBEFA3/", "HBEFA4/")):
        return math.nan
    if "_PHEV" in emission_class:
        return 1.0
    return _DIESEL if "_diesel" in emission_class or "_D_" in emission_class else _PETROL


def fuel_masses(volumes: Floats, emission_classes: list[str]) -> Floats:
    """Convert each car's consumption from ml/s to mg/s. It is NaN, with a warning, where the density is not known."""
    masses = np.where(volumes > 0, volumes * np.array(list(map(_density, emission_classes))), 0.0)
    if np.isnan(masses).any():
        message = (
            "There is no fuel_g_km: --emissions.volumetric-fuel gives litres, and the density for "
            f"{emission_classes[np.isnan(masses).argmax()]} is not known. Leave that option out."
        )
        warnings.warn(message, SetupWarning, 2)
    return masses
