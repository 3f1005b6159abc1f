"""`attach`: one line that puts a law into anybody's TraCI loop."""

import warnings
from collections.abc import Sequence
from typing import Any

from sumo_vtg.errors import InputError, ResultWarning
from sumo_vtg.plugin.plugin import Plugin
from sumo_vtg.plugin.selection import Selection
from sumo_vtg.settings.base import as_list, as_share
from sumo_vtg.settings.effects import settings_notes
from sumo_vtg.settings.loading import Changes, change
from sumo_vtg.settings.resolving import resolve_law
from sumo_vtg.settings.run_settings import PluginSettings
from sumo_vtg.sumo.link import Connection
from sumo_vtg.sumo.transports import open_link
from sumo_vtg.vehicle.shared_state import warn_of_shared_state


def attach(
    connection: Connection,
    law: Any = "vtg",
    *,
    vtypes: Sequence[str] | str = (),
    vclasses: Sequence[str] | str = (),
    penetration: float | str = 1.0,
    seed: int = 1,
    guard: bool | None = None,
    settings: Changes | None = None,
    keep_trajectories: bool = True,
    paint: bool = False,
) -> Plugin:
    """Let a law drive cars of a running simulation. The caller's loop stays as it is.

    Parameters
    ----------
    connection
        The `traci` or `libsumo` module, or ``traci.getConnection(label)``.
    law
        A law object, a built-in name, or ``"file.py:Name"``.
    vtypes, vclasses
        The types (or distributions) and vehicle classes to take. With neither: passenger cars.
    penetration, seed
        The share of those cars to take, and the seed that picks them and any sensor noise.
    guard
        Short for the setting of that name: whether SUMO's safe speed caps the commands.
    settings
        Dotted keys, such as ``{"actuator.delay": 0.2, "command": "slowDown"}``.
    keep_trajectories
        False keeps the memory flat in long runs; `summary` works either way.
    paint
        Colour the controlled cars for sumo-gui.
    """
    changes = {**(settings or {}), **({} if guard is None else {"guard": guard})}
    checked = change(PluginSettings(), changes)
    link = open_link(connection)
    step = link.call("simulation.getDeltaT")
    if "step" in changes and checked.step != step:
        raise InputError(f"The running simulation has a step of {step:g} s. Start SUMO with --step-length.")
    selection = Selection(as_list(vtypes or ()), as_list(vclasses or ()), as_share(penetration), seed)
    choice = resolve_law(law, checked)
    running = checked.model_copy(update={"step": step})
    for note in settings_notes(running, [choice], [selection.penetration], paint):
        warnings.warn(note, ResultWarning, 2)
    warn_of_shared_state(choice, running)
    return Plugin(link, choice, checked, selection, seed, keep_every=int(keep_trajectories), paint=paint)
