"""Watch the merge in sumo-gui, half its cars ACC. Usage: python merge_gui.py [LAW] [SECONDS]"""

import sys
from typing import Any

import sumo_vtg

law = sys.argv[1] if sys.argv[1:] else "vtg"
duration = float(sys.argv[2]) if sys.argv[2:] else 600


def after_each_step(traci: Any, plugin: sumo_vtg.Plugin) -> None:
    """Your own TraCI calls go here."""
    for car in traci.simulation.getDepartedIDList():
        if car.startswith("ramp"):
            print(f"{car} enters, driven by {plugin.label if car in plugin.controlled else 'a human'}")


settings = {"duration": duration, "gui.colour": "time_gap"}
result = sumo_vtg.run("merge", law, penetration=0.5, gui=True, settings=settings, watch=after_each_step)
print(sumo_vtg.save(result))
