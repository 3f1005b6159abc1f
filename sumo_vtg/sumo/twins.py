"""Twins: copies of a user's vehicle types that have another car-following model.

TraCI cannot change a type's model, so a car is given a twin of its type instead. Only the Krauss model's safe speed can
be moved out of a law's way, so a car of any other model is driven as its Krauss twin. `sumo-acc` and `sumo-cacc` are
twins with SUMO's ACC and CACC models.
"""

from pathlib import Path
from xml.etree.ElementTree import Element

from sumo_vtg.sumo.definitions import DEFAULT_TYPES, Definitions, VType, is_filter, split_names
from sumo_vtg.sumo.xml import edit, element

GUARD_MODEL = "Krauss"
"""The car-following model of a car that a law drives. Its safe speed guards the car."""
SLOPE_MODEL = "KraussPS"
"""Krauss, with less acceleration uphill. It has the same safe speed, so a car that a law drives keeps this model."""
TEMPLATE_PREFIX = "sumo-vtg."
"""Marks the ids of the templates and twins that this package adds."""

# The attributes of a type that a twin keeps, by whether TraCI can set them in a running simulation.
SET_BY_TRACI = {
    "vClass", "guiShape", "emissionClass", "length", "width", "height", "mass", "minGap", "minGapLat", "color",
    "latAlignment", "maxSpeed", "desiredMaxSpeed", "maxSpeedLat", "speedFactor", "speedDev", "accel", "decel",
    "emergencyDecel", "apparentDecel", "tau", "impatience", "boardingDuration",
}  # fmt: skip
SET_IN_FILES_ONLY = {
    "maxAccelProfile", "desAccelProfile", "maneuverAngleTimes", "parkingBadges", "personCapacity", "imgFile",
    "containerCapacity", "loadingDuration", "boardingFactor", "osgFile", "timeToTeleport", "timeToTeleportBidi",
    "speedTable", "speedFactorPremature", "collisionMinGapFactor", "lcContRight",
}  # fmt: skip
# These make Krauss dawdle even with no imperfection.
_DAWDLING_ATTRIBUTES = {"sigmaStep", "startupDelay", "jmSigmaMinor"}
# Under these models, SUMO by default reports a collision only below a tenth of minGap. Their Krauss twins keep that.
_MODELS_COLLIDING_AT_A_TENTH_OF_MIN_GAP = {"ACC", "CACC", "IDM", "IDMM", "EIDM", "W99", "Wiedemann"}


def twin_name(vtype: str, model: str) -> str:
    """Return the id of the twin of the type `vtype` that has this car-following model."""
    return f"{vtype}@{TEMPLATE_PREFIX}{model}"


def base_type(type_id: str, vehicle: str) -> str:
    """Return a vehicle's type as the user knows it, without the suffixes that SUMO or a twin has added to its id.

    SUMO renames a type to ``type@vehicle`` once a vehicle's own values are changed.
    """
    while type_id.endswith(f"@{vehicle}"):
        type_id = type_id.removesuffix(f"@{vehicle}")
    return type_id.partition(f"@{TEMPLATE_PREFIX}")[0]


def template(model: str) -> str:
    """Return the XML of a bare type with this model. Twins that are made in a running simulation are copies of it."""
    return element("vType", {"id": TEMPLATE_PREFIX + model, "carFollowModel": model})


def needs_twin(definitions: Definitions, vtype: VType, model: str) -> bool:
    """Return True unless `model` is Krauss, and the type already has that model and nothing that makes it dawdle."""
    return (
        model != GUARD_MODEL
        or definitions.model(vtype) not in (GUARD_MODEL, SLOPE_MODEL)
        or bool(_DAWDLING_ATTRIBUTES & vtype.attributes.keys())
    )


def kept_attributes(definitions: Definitions, vtype: VType, model: str) -> dict[str, str]:
    """Return the attributes that a twin takes over from `vtype`: all but the parameters of the old model."""
    known = SET_BY_TRACI | SET_IN_FILES_ONLY | {"laneChangeModel", "hasDriverState"}
    kept = {
        key: value
        for key, value in vtype.attributes.items()
        if (key in known or key.startswith(("lc", "jm"))) and key not in _DAWDLING_ATTRIBUTES
    }
    if model == GUARD_MODEL and definitions.model(vtype) == SLOPE_MODEL:
        kept["carFollowModel"] = SLOPE_MODEL
    if model == GUARD_MODEL and definitions.model(vtype) in _MODELS_COLLIDING_AT_A_TENTH_OF_MIN_GAP:
        kept.setdefault("collisionMinGapFactor", "0.1")
    return kept


def _types_needing_twins(definitions: Definitions, model: str) -> dict[str, VType]:
    """Return the user's types and SUMO's default types that need a twin with this model, by id."""
    every = {name: definitions.vtype(name) for name in (*DEFAULT_TYPES, *definitions.types)}
    return {
        name: vtype
        for name, vtype in every.items()
        if vtype and TEMPLATE_PREFIX not in name and needs_twin(definitions, vtype, model)
    }


def twin_elements(definitions: Definitions, model: str) -> list[str]:
    """Return the XML of a twin for each type that needs one, and of the template for twins that TraCI will make.

    Any that the scenario already defines are left out.
    """
    twins = [
        element(
            "vType",
            {"id": twin_name(name, model), "carFollowModel": model, **kept_attributes(definitions, vtype, model)},
            [element("param", {"key": key, "value": value}) for key, value in vtype.params.items()],
        )
        for name, vtype in _types_needing_twins(definitions, model).items()
        if twin_name(name, model) not in definitions.types
    ]
    if TEMPLATE_PREFIX + model not in definitions.types:
        twins.append(template(model))
    return twins


def widen_filters(data: bytes, path: Path, definitions: Definitions, model: str) -> bytes:
    """Edit an XML file so that its detectors, rerouters and the like also apply to the twins of their `vTypes`."""
    twinned = _types_needing_twins(definitions, model).keys()

    def widen(item: Element) -> None:
        if is_filter(item.tag, item.attrib):
            named = split_names(item.attrib["vTypes"])
            twins = [twin_name(name, model) for name in sorted(definitions.members(named) & twinned)]
            item.set("vTypes", " ".join(dict.fromkeys(named + twins)))

    return edit(data, path, widen, b"vTypes")
