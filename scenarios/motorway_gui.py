"""Watch a motorway in sumo-gui, half its cars ACC. Usage: python motorway_gui.py [LAW] [SECONDS] [SCENARIO]"""

import sys

import sumo_vtg

law = sys.argv[1] if sys.argv[1:] else "vtg"
duration = float(sys.argv[2]) if sys.argv[2:] else 900
scenario = sys.argv[3] if sys.argv[3:] else "motorway"  # or lane-drop, weave, or a file of your own

result = sumo_vtg.run(scenario, law, penetration=0.5, gui=True, settings={"duration": duration})
print(sumo_vtg.save(result))
