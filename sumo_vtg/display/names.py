"""The name and unit of each measure, signal and setting that is shown."""

import re

# Those of a quantity that cannot be negative.
_MEASURES = {
    "outflow_veh_h": "Outflow (veh/h)",
    "offered_veh_h": "Demand (veh/h)",
    "mainline_veh_h": "Flow from the mainline (veh/h)",
    "ramp_veh_h": "Flow from the ramp (veh/h)",
    "peak_flow_veh_h": "Peak flow (veh/h)",
    "discharge_veh_h": "Discharge (veh/h)",
    "breakdown_s": "Time of breakdown (s)",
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
    "median_time_gap_s": "Median time gap (s)",
    "energy_kwh_100km": "Energy, no air drag (kWh/100 km)",
    "mean_energy_kwh_100km": "Mean energy, no air drag (kWh/100 km)",
    "fuel_g_km": "Fuel (g/km)",
    "co2_g_km": "CO₂ (g/km)",
    "mean_l2_gain": "Mean L2 gain",
    "l2_gain": "L2 gain",
    "rise_time_s": "Rise time (s)",
    "settling_time_s": "Settling time (s)",
    "accel_of_limit": "Acceleration / limit",
    "decel_of_limit": "Braking / limit",
    "jerk_of_limit": "Jerk / limit",
    "collisions": "Collisions",
    "teleports": "Teleports",
    "vehicles": "Cars",
    "controlled_vehicles": "Controlled cars",
    "arrived": "Cars that arrived",
    "removed": "Cars removed",
    "backlog": "Cars waiting to enter",
    "override_share": "Overridden by SUMO (%)",
    "yield_share": "Making room (%)",
    "user_share": "Commanded by you (%)",
    "filter_share": "Safety filter acted (%)",
    "fallback_share": "Without radio (%)",
    "simulated_s": "Simulated time (s)",
}
_OTHERS = {
    "min_gap_m": "Least gap (m)",
    "capacity_drop_pct": "Capacity drop (%)",
    "peak_bias_pct": "Peak reads high by (%)",
    "change_vs_humans_pct": "Against humans (%)",
    "outflow_change_pct": "Outflow (%)",
    "ttc_change_pct": "TTC (%)",
    "energy_change_pct": "Energy (%)",
    "min_ttc_guarded": "Minimum TTC is the guard's",
    "l2_gain_doubt": "Doubt of the gain",
    "flow_veh_h": "Flow per lane (veh/h)",
    "density_veh_km": "Density per lane (veh/km)",
    "capacity_veh_h": "Lane capacity (veh/h)",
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
    **{f"law.rho_{letter}": f"ρ{letter}" for letter in "svu"},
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
    **{
        key: key.replace("_", " ").capitalize()
        for key in (
            *("law", "runs", "collided", "limited_by", "verdict", "ahead_of", "status", "file", "case", "cost"),
            *("loop_stable", "vehicle_steps", "cause", "edge", "override_causes", "peak_is_lower_bound", "actuator"),
            *("validation_cost", "on_bound", "unidentified", "parameters", "seed", "error", "riccati_solvable"),
            *("claim", "paper", "ours", "tolerance", "note", "detail", "car", "choice", "ranking"),
        )
    },
}
_GROUPS = {"acc": "ACC cars", "human": "humans", "before": "before", "after": "after"}


def name_and_unit(key: str) -> tuple[str, str]:
    """A key that is not ours stays as it is.

    >>> name_and_unit("after_fuel_g_km"), name_and_unit("mine")
    (('Fuel, after', 'g/km'), ('mine', ''))
    """
    known, (group, _, rest) = _MEASURES | _OTHERS, key.partition("_")
    if key not in known and group in _GROUPS and rest in known:
        name, unit = name_and_unit(rest)
        return f"{name}, {_GROUPS[group]}", unit
    found = re.fullmatch(r"(.*) \((.*)\)", known.get(key, key))
    return (found[1], found[2]) if found else (known.get(key, key), "")


def label(key: str) -> str:
    name, unit = name_and_unit(key)
    return f"{name} ({unit})" if unit else name


def scale(key: str) -> int:
    """Shares are shown in percent."""
    return 100 if key == "penetration" or (key.endswith("_share") and key in _MEASURES) else 1


def can_be_negative(key: str) -> bool:
    group, _, rest = key.partition("_")
    return key not in _MEASURES and not (group in _GROUPS and rest in _MEASURES)
