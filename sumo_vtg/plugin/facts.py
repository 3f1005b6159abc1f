"""What is known of a simulation once it has loaded, and so what a step need not read. No skip changes a result."""

from dataclasses import dataclass

from sumo_vtg.plugin.network import MINOR_LINK_STATES, edge_of, is_on_junction
from sumo_vtg.sumo.definitions import Definitions
from sumo_vtg.sumo.link import Link


@dataclass(frozen=True)
class RoadFacts:
    """Each fact is checked in the running SUMO or in the files that it has loaded. Where in doubt, it is False."""

    has_signals: bool
    has_separate_lanes: bool
    """Junctions have no lanes of their own, no lane splits, joins or gives way, no road has two directions, and
    there are no sublanes.

    Then the leader that SUMO names is always the car ahead, and need not be checked.
    """
    has_one_speed_limit: bool
    """All lanes have the same limit at the start."""
    is_undisturbed: bool
    """Nobody else can reach the simulation, and its files hold nothing but traffic.

    Then no car parks, changes its type or vanishes without an event. So the list of cars is read only after an event,
    and their lanes and types only when they are needed.
    """

    @property
    def has_fixed_limits(self) -> bool:
        """True if a car's allowed speed cannot change on its way, so that it is read only once."""
        return self.is_undisturbed and self.has_one_speed_limit

    @property
    def is_open_road(self) -> bool:
        """True if the road itself never slows a car: it has no signal, no junction to give way at, and one limit."""
        return self.has_separate_lanes and self.has_one_speed_limit and not self.has_signals


def find_facts(link: Link, definitions: Definitions) -> RoadFacts:
    """Check the facts. A network with lanes on its junctions may be large, and is not examined further."""
    lanes = link.call("lane.getIDList")
    is_simple = not any(map(is_on_junction, lanes))
    return RoadFacts(
        has_signals=link.call("trafficlight.getIDCount") > 0,
        has_separate_lanes=is_simple and _are_separate(link, lanes),
        has_one_speed_limit=is_simple and len(set(link.ask(("lane.getMaxSpeed", lanes))[0])) == 1,
        is_undisturbed=link.is_exclusive and definitions.holds_only_traffic(),
    )


def _are_separate(link: Link, lanes: tuple[str, ...]) -> bool:
    if float(link.option("lateral-resolution")) > 0:
        return False
    edges = sorted(set(map(edge_of, lanes)))
    onward, starts, ends = link.ask(
        ("lane.getLinks", lanes), ("edge.getFromJunction", edges), ("edge.getToJunction", edges)
    )
    next_lanes = [connection[0] for connections in onward for connection in connections]
    has_split = any(len(connections) > 1 for connections in onward)
    has_join = len(set(next_lanes)) < len(next_lanes)
    has_two_directions = bool(set(zip(starts, ends, strict=True)) & set(zip(ends, starts, strict=True)))
    gives_way = any(connection[5] in MINOR_LINK_STATES for connections in onward for connection in connections)
    return not (has_split or has_join or gives_way or has_two_directions)
