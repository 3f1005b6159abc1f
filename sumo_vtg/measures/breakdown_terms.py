"""The names and numbers by which a breakdown is defined. A road needs them before NumPy is loaded."""

UPSTREAM, DOWNSTREAM = "upstream", "downstream"
"""The names of the two stations that a simulated road has around its bottleneck."""
RUN_INTERVAL = 60.0
"""The time in s that each row of a run's detectors covers."""
CONGESTED_SPEED = 17.0
"""A station is congested in a row whose mean speed is below this, in m/s."""
TIME_BEFORE = 900.0
"""The time in s before a breakdown over which the flow is averaged, as in the Highway Capacity Manual."""
DISCHARGE_FROM, DISCHARGE_UNTIL = 60.0, 1260.0
"""The times in s after a breakdown between which the discharge is measured."""
