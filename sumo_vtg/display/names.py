"""The name and unit under which each measure, signal and setting is shown."""

import re

# A label has the form "Name (unit)". These are the labels of the measures that cannot be negative, whose error bars
# stop at zero.
_NON_NEGATIVE_LABELS = {
    "outflow_veh_h": "Outflow (veh/h)",
    "offered_veh_h": "Demand (veh/h)",
    "mainline_veh_h": "Flow from the mainline (veh/h)",
    "ramp_veh_h": "Flow from the ramp (veh/h)",
    "peak_flow_veh_h": "Peak flow (veh/h)",
    "pre_breakdown_veh_h": "Flow before breakdown (veh/h)",
    "discharge_veh_h": "Discharge (veh/h)",
    "breakdown_s": "Time of breakdown (s)",
    "duration_s": "Duration (s)",
    "mean_flow_veh_h": "Measured flow (veh/h)",
    "simulated_flow_veh_h": "Simulated flow (veh/h)",
    "geh": "GEH",
    "mean_geh": "Mean GEH of an interval",
    "geh_below_5_share": "Intervals with GEH under 5 (%)",
    "speed_rmse_m_s": "RMS error of speed (m/s)",
    "queue_share": "Time with a queue (%)",
    "mean_speed_m_s": "Mean speed (m/s)",
    "speed_std_m_s": "Spread of speeds (m/s)",
    "rms_jerk_m_s3": "RMS jerk (m/s³)",
    "travel_time_s": "Travel time (s)",
    "time_loss_s": "Time loss (s)",
    "min_ttc_s": "Minimum TTC (s)",
    "mean_min_ttc_s": "Mean minimum TTC (s)",
    "tet_s": "Time at low TTC (s)",
    "max_drac_m_s2": "Maximum DRAC (m/s²)",
    "max_decel_m_s2": "Hardest braking (m/s²)",
    "impact_speed_m_s": "Impact speed (m/s)",
    "survives_decel_m_s2": "Hardest braking with no crash found (m/s²)",
    "decel_m_s2": "Leader's hardest braking (m/s²)",
    "median_time_gap_s": "Median time gap (s)",
    "energy_kwh_100km": "Energy, no air drag (kWh/100 km)",
    "mean_energy_kwh_100km": "Mean energy, no air drag (kWh/100 km)",
    "fuel_g_km": "Fuel (g/km)",
    "co2_g_km": "CO₂ (g/km)",
    "mean_l2_gain": "Mean L2 gain",
    "l2_gain": "L2 gain",
    "rise_time_s": "Rise time (s)",
    "settling_time_s": "Settling time (s)",
    "accel_of_limit": "Acceleration / comfort limit",
    "decel_of_limit": "Braking / comfort limit",
    "jerk_of_limit": "Jerk / comfort limit",
    "collisions": "Collisions",
    "teleports": "Teleports",
    "vehicles": "Cars",
    "controlled_vehicles": "Controlled cars",
    "arrived": "Cars that arrived",
    "removed": "Cars removed",
    "backlog": "Cars waiting to enter",
    "override_share": "Overridden by SUMO (%)",
    "yield_share": "Yielding to lane changers (%)",
    "user_share": "Set by your TraCI calls (%)",
    "filter_share": "Safety filter acted (%)",
    "fallback_share": "Time in fallback (%)",
    "simulated_s": "Simulated time (s)",
}
# These keys are their own labels, with spaces and a capital: "limited_by" is shown as "Limited by".
_PLAIN_KEYS = (
    "law",
    "runs",
    "collided",
    "limited_by",
    "verdict",
    "method",
    "tries",
    "candidate",
    "ahead_of",
    "status",
    "file",
    "case",
    "cost",
    "loop_stable",
    "vehicle_steps",
    "cause",
    "edge",
    "override_causes",
    "peak_is_lower_bound",
    "actuator",
    "validation_cost",
    "on_bound",
    "unidentified",
    "parameters",
    "seed",
    "error",
    "riccati_solvable",
    "claim",
    "paper",
    "ours",
    "tolerance",
    "note",
    "detail",
    "car",
    "choice",
    "ranking",
    "station",
    "simulated_station",
    "begin",
)
_OTHER_LABELS = {
    "min_gap_m": "Least gap (m)",
    "worst_gap_m": "Least gap found (m)",
    "capacity_drop_pct": "Capacity drop (%)",
    "speed_bias_m_s": "Mean error of speed (m/s)",
    "drop_pct": "Capacity drop (%)",
    "peak_bias_pct": "Peak reads high by (%)",
    "change_vs_humans_pct": "Against humans (%)",
    "outflow_change_pct": "Outflow (%)",
    "ttc_change_pct": "TTC (%)",
    "energy_change_pct": "Energy (%)",
    "min_ttc_guarded": "SUMO braked at the least TTC",
    "l2_gain_doubt": "Doubt of the gain",
    "flow_veh_h": "Flow per lane (veh/h)",
    "density_veh_km": "Density per lane (veh/km)",
    "capacity_veh_h": "Equilibrium flow (veh/h)",
    "equilibrium_gap_m": "Equilibrium gap (m)",
    "frequency_rad_s": "At frequency (rad/s)",
    "gain": "Peak gain",
    "penetration": "ACC share (%)",
    "vehicle": "Car",
    "time": "Time (s)",
    "speed": "Speed (m/s)",
    "gap": "Gap (m)",
    "position": "Position (m)",
    "oblique": "Oblique position (m)",
    "acceleration": "Acceleration (m/s²)",
    "time_gap": "Time gap (s)",
    "ttc": "TTC (s)",
    "lag": "Lag (s)",
    "delay": "Delay (s)",
    "actuator.lag": "Actuator lag (s)",
    "actuator.delay": "Input delay (s)",
    "radio.delay": "Radio delay (s)",
    "radio.loss": "Share of messages lost",
    "law.time_gap": "Time gap setting (s)",
    "law.rho_s": "ρs",
    "law.rho_v": "ρv",
    "law.rho_u": "ρu",
    "law.gamma": "γ",
    "default_cost": "Cost of the default weights",
    "ctg_cost": "Cost of ctg",
    "default_validation_cost": "Validation cost of the default weights",
    "ctg_validation_cost": "Validation cost of ctg",
    "demand.mainline": "Mainline demand (veh/h)",
    "demand.ramp": "Ramp demand (veh/h)",
    "leader.speed": "Leader's speed (m/s)",
    "leader.decel": "Leader's braking (m/s²)",
    "start.speed": "Speed at the start (m/s)",
} | {key: key.replace("_", " ").capitalize() for key in _PLAIN_KEYS}
# A prefix on a key, as in "acc_fuel_g_km", says which cars or which period the measure covers.
_PREFIX_NAMES = {"acc": "ACC cars", "human": "humans", "before": "before", "after": "after"}


def name_and_unit(key: str) -> tuple[str, str]:
    """Return the name and the unit that are shown for a key. An unknown key is its own name, and has no unit.

    >>> name_and_unit("after_fuel_g_km"), name_and_unit("mine")
    (('Fuel, after', 'g/km'), ('mine', ''))
    """
    labels = _NON_NEGATIVE_LABELS | _OTHER_LABELS
    prefix, _, rest = key.partition("_")
    if key not in labels and prefix in _PREFIX_NAMES and rest in labels:
        name, unit = name_and_unit(rest)
        return f"{name}, {_PREFIX_NAMES[prefix]}", unit
    match = re.fullmatch(r"(.*) \((.*)\)", labels.get(key, key))
    return (match[1], match[2]) if match else (labels.get(key, key), "")


def label(key: str) -> str:
    """Return the text for an axis or a column heading, such as "Outflow (veh/h)"."""
    name, unit = name_and_unit(key)
    return f"{name} ({unit})" if unit else name


def scale(key: str) -> int:
    """Return the factor by which a value is multiplied for display: 100 for a share, to give percent, and else 1."""
    return 100 if key == "penetration" or (key.endswith("_share") and key in _NON_NEGATIVE_LABELS) else 1


def can_be_negative(key: str) -> bool:
    """Return False for a measure that is known never to be negative, and True for any other key."""
    prefix, _, rest = key.partition("_")
    return key not in _NON_NEGATIVE_LABELS and not (prefix in _PREFIX_NAMES and rest in _NON_NEGATIVE_LABELS)
