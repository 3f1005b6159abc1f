"""Which of our signals goes into each input of a controller file, and in which unit."""

from collections.abc import Sequence

from sumo_vtg.common.units import si_factor
from sumo_vtg.errors import InputError, suggestion
from sumo_vtg.laws.external.base import Controller, FileOptions, Port, Source

_SIGNALS_BY_DIMENSION = {
    "length": ("gap", "follower_gap", "position"),
    "speed": ("speed", "leader_speed", "relative_speed", "set_speed", "follower_speed", "speed_ahead"),
    "acceleration": ("own_acceleration", "leader_acceleration", "last_command", "radio_command"),
    "time": ("time", "step", "time_gap", "radio_age"),
    "": ("lane", "flow_ahead"),
}
DIMENSIONS = {name: dimension for dimension, names in _SIGNALS_BY_DIMENSION.items() for name in names}
"""The dimension of each signal that a file can get, or "" for one that has only one unit."""
_SHARED_UNITS = {"length": "gap", "speed": "speed", "acceleration": "acceleration"}
"""The key of `law.units` that sets the unit of all signals of a dimension that have none of their own."""
USUAL_OUTPUTS = ("action", "actions")


def _listed(ports: Sequence[Port]) -> str:
    return ", ".join(map(str, ports[:20])) + (", ..." if ports[20:] else "")


def _example(ports: Sequence[Port]) -> str:
    if len(ports) > 1:
        return f'{{ "{ports[0].name}" = "gap", ... }}'
    return "speed,leader_speed,gap" if ports[0].size == 3 else "gap,speed,..."


def connect_inputs(name: str, ports: Sequence[Port], options: FileOptions) -> list[tuple[Source, Port]]:
    """Return the source of each number that the file `name` takes. Nothing is guessed, and no input is left open."""
    given, wants = options.inputs or {}, f"{name} takes {_listed(ports) or 'no input'}"
    if isinstance(given, list):
        numbers = [port for port in ports for _ in range(port.size)]
        if len(given) != len(numbers):
            raise InputError(f"{wants}, but law.inputs lists {len(given)}.")
        return _checked(list(zip(given, numbers, strict=True)))
    if unknown := [key for key in given if key not in (port.name for port in ports)]:
        raise InputError(f"{wants}, and has no input {unknown[0]!r}. In law.inputs, its names stand on the left.")
    sources: list[tuple[Source, Port]] = []
    for port in ports:
        if port.name not in given and (port.name not in DIMENSIONS or port.size > 1):
            raise InputError(
                f"{wants}. Say what {port.name} gets, as in law.inputs = {_example(ports)}: "
                f"a number, or one of {', '.join(DIMENSIONS)}."
            )
        if len(entries := given.get(port.name, [port.name])) != port.size:
            raise InputError(f"{wants}, but law.inputs lists {len(entries)} for {port.name}.")
        sources += [(entry, port) for entry in entries]
    return _checked(sources)


def _checked(sources: list[tuple[Source, Port]]) -> list[tuple[Source, Port]]:
    for source, _ in sources:
        if isinstance(source, str) and source not in DIMENSIONS:
            raise InputError(f"law.inputs: there is no input {source!r}. {suggestion(source, DIMENSIONS)}")
    return sources


def choose_output(name: str, ports: Sequence[Port], options: FileOptions) -> Port:
    """Return the output that is the command: the one that is named, or the only one, or one with a usual name."""
    by_name = {port.name: port for port in ports}
    wanted = [options.output_name] if options.output_name else [options.output, *USUAL_OUTPUTS]
    found = [by_name[key] for key in wanted if key in by_name] or ([] if options.output_name else ports)
    if len(found) != 1 and not by_name.keys() & set(wanted):
        raise InputError(f"{name} gives {_listed(ports) or 'no output'}. Name the command with law.output_name.")
    if found[0].size != 1:
        raise InputError(f"{name} gives {found[0]}, but a command is one number.")
    if found[0].name in {"acceleration", "speed"} - {options.output}:
        raise InputError(f"The output of {name} is called {found[0].name}. Set law.output = {found[0].name}.")
    return found[0]


def _factor(key: str, dimension: str, port: Port, options: FileOptions) -> float:
    """Return the size in SI units of the unit in which a port takes the signal `key`, or gives the "output"."""
    own, shared = options.units.get(key), options.units.get(_SHARED_UNITS.get(dimension, ""))
    if key == "flow_ahead" and port.unit not in ("", "veh/h", "1/h"):
        raise InputError(f"The file gives {port.name} the unit {port.unit}, but flow_ahead comes only in veh/h.")
    if not (dimension and (unit := own or shared or port.unit)):
        return 1.0
    if (factor := si_factor(unit, dimension)) is None:
        source = "law.units" if own or shared else "The file"
        raise InputError(f"{source} gives {port.name} the unit {unit!r}, which is no known unit of {dimension}.")
    if not own and port.unit and si_factor(port.unit, dimension) not in (None, factor):
        raise InputError(f"The file gives {port.name} the unit {port.unit}, and law.units {unit}. Set law.units.{key}.")
    return factor


def unit_factors(controller: Controller, options: FileOptions) -> tuple[list[float], float]:
    """Return the size in SI units of each input's unit, and of the output's. A constant is passed as it is."""
    dimensions = {source: DIMENSIONS[source] for source, _ in controller.sources if isinstance(source, str)}
    dimensions["output"] = options.output
    known = [key for key, x in dimensions.items() if x] + [_SHARED_UNITS.get(x, "output") for x in dimensions.values()]
    if unused := [key for key in options.units if key not in known]:
        hint = suggestion(unused[0], dict.fromkeys(known))
        raise InputError(f"law.units.{unused[0]} is the unit of no input or output of this law. {hint}")
    inputs = [
        _factor(source, DIMENSIONS[source], port, options) if isinstance(source, str) else 1.0
        for source, port in controller.sources
    ]
    return inputs, _factor("output", options.output, controller.output, options)
