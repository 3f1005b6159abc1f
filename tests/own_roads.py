"""Roads from outside the package, for the tests. They import from `sumo_vtg.roads` alone."""

from dataclasses import replace

from sumo_vtg.roads import Corridor, NetworkPlan, Positive, Road, RoadLayout, Stream, element


class Arterial(Road):
    """300 m at 15 m/s up to a signal, and then 900 m at 30 m/s. The humans are the default, imperfect ones."""

    flow: Positive = 4000.0
    lanes: int = 2
    fast_speed: Positive = 30.0
    junction: str = "traffic_light"

    def lay_out(self, drivers):
        nodes = [
            element("node", {"id": name, "x": x, "y": 0, "type": kind})
            for name, x, kind in (("a", 0, "priority"), ("b", 300, self.junction), ("c", 1200, "priority"))
        ]
        edges = [
            element("edge", {"id": name, "from": start, "to": end, "numLanes": self.lanes, "speed": speed})
            for name, start, end, speed in (("slow", "a", "b", 15), ("fast", "b", "c", self.fast_speed))
        ]
        routes = [self.route(), *drivers.arrivals([Stream("main", self.flow, lanes=self.lanes)])]
        return RoadLayout(NetworkPlan.of(nodes, edges), routes, Corridor({"slow": 0, "fast": 300}))

    def route(self):
        return element("route", {"id": "main", "edges": "slow fast"})


class Parking(Arterial):
    """Each car parks beside the road for five seconds."""

    flow: Positive = 600.0

    def route(self):
        stop = element("stop", {"lane": "fast_0", "endPos": 400, "duration": 5, "parking": "true"})
        return element("route", {"id": "main", "edges": "slow fast"}, [stop])


class SlowAction(Arterial):
    """Its types dawdle and act twice a second, which switches SUMO to the ballistic update."""

    def lay_out(self, drivers):
        return replace(super().lay_out(drivers), vtype={"actionStepLength": 0.5, "sigma": 0.5})


class SpeedSign(Arterial):
    """One limit and no signal, until its script raises the limit after 40 s."""

    flow: Positive = 600.0
    fast_speed: Positive = 15.0
    junction: str = "priority"

    def script(self, connection, plugin):
        def raise_the_limit():
            if connection.simulation.getTime() == 40:
                connection.edge.setMaxSpeed("fast", 30)

        return raise_the_limit
