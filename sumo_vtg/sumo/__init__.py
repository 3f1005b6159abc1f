"""Starting SUMO, the plugin, and the built-in roads. Only this package imports traci and libsumo."""
