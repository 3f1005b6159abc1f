"""Twins: types that have all of a user's type but its car-following model, which TraCI cannot change.

Only Krauss's safe speed can be moved out of a law's way, so a car of any other model is driven as its Krauss twin.
`sumo-acc` and `sumo-cacc` are twins with those models.
"""

from pathlib import Path
from xml.etree.ElementTree import Element

from sumo_vtg.sumo.definitions import DEFAULT_TYPES, Definitions, VType, is_filter, split_names
from sumo_vtg.sumo.xml import edit, element

GUARD_MODEL = "Krauss"
TEMPLATE_PREFIX = "sumo-vtg."

SET_BY_TRACI = {
    *("vClass", "guiShape", "emissionClass", "length", "width", "height", "mass", "minGap", "minGapLat", "color"),
    *("latAlignment", "maxSpeed", "desiredMaxSpeed", "maxSpeedLat", "speedFactor", "speedDev", "accel", "decel"),
    *("emergencyDecel", "apparentDecel", "tau", "impatience", "boardingDuration"),
}
SET_IN_FILES_ONLY = {
    *("maxAccelProfile", "desAccelProfile", "maneuverAngleTimes", "parkingBadges", "personCapacity", "imgFile"),
    *("containerCapacity", "loadingDuration", "boardingFactor", "osgFile", "timeToTeleport", "timeToTeleportBidi"),
    *("speedTable", "speedFactorPremature", "collisionMinGapFactor", "lcContRight"),
}
# These make Krauss dawdle even with no imperfection.
_HUMAN_TRAITS = {"sigmaStep", "startupDelay", "jmSigmaMinor"}
_BEARING_A_TENTH_OF_MIN_GAP = {"ACC", "CACC", "IDM", "IDMM", "EIDM", "W99", "Wiedemann"}


def twin_name(vtype: str, model: str) -> str:
    return f"{vtype}@{TEMPLATE_PREFIX}{model}"


def base_type(type_id: str, vehicle: str) -> str:
    """The type as the user knows it. SUMO renames one to ``type@vehicle`` once a vehicle's own values are changed."""
    while type_id.endswith(f"@{vehicle}"):
        type_id = type_id.removesuffix(f"@{vehicle}")
    return type_id.partition(f"@{TEMPLATE_PREFIX}")[0]


def template(model: str) -> str:
    """The type that lends its model to twins made in a running simulation."""
    return element("vType", {"id": TEMPLATE_PREFIX + model, "carFollowModel": model})


def needs_twin(definitions: Definitions, vtype: VType, model: str) -> bool:
    return model != GUARD_MODEL or definitions.model(vtype) != model or bool(_HUMAN_TRAITS & vtype.attributes.keys())


def kept_attributes(definitions: Definitions, vtype: VType, model: str) -> dict[str, str]:
    """All but the parameters of the old model."""
    known = SET_BY_TRACI | SET_IN_FILES_ONLY | {"laneChangeModel", "hasDriverState"}
    kept = {
        key: value
        for key, value in vtype.attributes.items()
        if (key in known or key.startswith(("lc", "jm"))) and key not in _HUMAN_TRAITS
    }
    if model == GUARD_MODEL and definitions.model(vtype) in _BEARING_A_TENTH_OF_MIN_GAP:
        kept.setdefault("collisionMinGapFactor", "0.1")
    return kept


def _twinned(definitions: Definitions, model: str) -> dict[str, VType]:
    every = {name: definitions.vtype(name) for name in (*DEFAULT_TYPES, *definitions.types)}
    return {
        name: vtype
        for name, vtype in every.items()
        if vtype and TEMPLATE_PREFIX not in name and needs_twin(definitions, vtype, model)
    }


def twin_elements(definitions: Definitions, model: str) -> list[str]:
    """A twin for each type that needs one, and the template for types that TraCI will make."""
    twins = [
        element(
            "vType",
            {"id": twin_name(name, model), "carFollowModel": model, **kept_attributes(definitions, vtype, model)},
            [element("param", {"key": key, "value": value}) for key, value in vtype.params.items()],
        )
        for name, vtype in _twinned(definitions, model).items()
        if twin_name(name, model) not in definitions.types
    ]
    return twins + [template(model)] * (TEMPLATE_PREFIX + model not in definitions.types)


def widen_filters(data: bytes, path: Path, definitions: Definitions, model: str) -> bytes:
    """Let the detectors, rerouters and the like in a file apply to the twins of the types that they name."""
    twinned = _twinned(definitions, model).keys()

    def widen(item: Element) -> None:
        if is_filter(item.tag, item.attrib):
            named = split_names(item.attrib["vTypes"])
            twins = [twin_name(name, model) for name in sorted(definitions.members(named) & twinned)]
            item.set("vTypes", " ".join(dict.fromkeys(named + twins)))

    return edit(data, path, widen, b"vTypes")
