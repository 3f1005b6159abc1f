"""Refuses a simulation step that is so long that it makes a car's own control loop unstable."""

from sumo_vtg.errors import InputError, LawError
from sumo_vtg.laws import AnyLaw, Timing
from sumo_vtg.vehicle.linear import Loop, linearise

DESIGN_STEP = 0.1  # s; the step that the laws are designed for


def _unstable_speeds(law: AnyLaw, timing: Timing, speeds: range) -> set[float]:
    """Return the speeds in m/s at which the law has a linear form, and does not settle behind a steady leader."""
    points = linearise(law, timing, speeds)
    return {point.speed for point in points if point.status == "ok" and not Loop(point, timing).is_stable()}


def check_step(law: AnyLaw, label: str, timing: Timing, top_speed: float) -> None:
    """Raise `InputError` if the law is unstable at this step, at a speed where it is not so at `DESIGN_STEP`.

    The whole speeds from 1 m/s to `top_speed` are checked, up to 35 m/s at most. `label` names the law in the message.
    """
    speeds = range(1, int(min(top_speed, 35)) + 1)
    try:
        unstable = _unstable_speeds(law, timing, speeds)
        unstable -= _unstable_speeds(law, timing._replace(step=DESIGN_STEP), speeds)
    except (InputError, LawError):  # no linear form; the run itself will name a law that fails
        return
    if unstable:
        low, high = min(unstable), max(unstable)
        raise InputError(
            f"A step of {timing.step:g} s is too long for {label}: its own loop is then unstable "
            + (f"at {low:g} m/s. " if low == high else f"between {low:g} and {high:g} m/s. ")
            + "Use --set step=0.1, or start SUMO with --step-length 0.1."
        )
