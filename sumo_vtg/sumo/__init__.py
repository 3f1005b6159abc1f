"""Starting SUMO, talking to it, and reading its files. Only this package imports traci and libsumo."""
