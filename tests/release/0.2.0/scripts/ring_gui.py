"""Watch the ring in sumo-gui. Usage: python ring_gui.py [LAW] [SECONDS]"""

import sys

import sumo_vtg

law = sys.argv[1] if sys.argv[1:] else "ctg"
duration = float(sys.argv[2]) if sys.argv[2:] else 600

result = sumo_vtg.run("ring", law, gui=True, settings={"duration": duration, "gui.colour": "speed"})
print(sumo_vtg.save(result))
