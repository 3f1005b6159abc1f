"""Taking a car from SUMO's driver, and giving it back as it was."""

from typing import Any, NamedTuple
from uuid import uuid4

from sumo_vtg.errors import InputError
from sumo_vtg.laws import SumoACC
from sumo_vtg.sumo.selection import TEMPLATE_PREFIX, base_type

_SAFE_SPEED, _MAX_ACCEL, _MAX_DECEL = 1, 2, 4  # bits of SUMO's speed mode

_BODY = (
    *("VehicleClass", "ShapeClass", "EmissionClass", "Length", "Width", "Height", "Mass", "MinGap"),
    *("MinGapLat", "LateralAlignment", "MaxSpeed", "MaxSpeedLat", "Accel", "Decel", "EmergencyDecel"),
    *("ApparentDecel", "Color"),
)


def native_template(law: type[SumoACC] | SumoACC) -> str:
    """The type that lends its car-following model: TraCI can copy a model, but not name one."""
    return f'<vType id="{TEMPLATE_PREFIX}{law.model}" carFollowModel="{law.model}"/>'


class Original(NamedTuple):
    type: str
    mode: int
    tau: float
    imperfection: float
    action_step: float


class Handover:
    """Remembers what it changes on each car. It forgets nothing, since a loaded state can bring a car back."""

    def __init__(self, connection: Any, step: float, guard: bool) -> None:
        self.originals: dict[str, Original] = {}
        self._vehicle, self._types = connection.vehicle, connection.vehicletype
        self._step, self._guard = step, guard
        self._taus: dict[str, float] = {}

    def mode(self, name: str) -> int:
        """With the deceleration bit on, SUMO lets that limit win over the safe speed, and cars crash."""
        mode = self.originals[name].mode & ~(_SAFE_SPEED | _MAX_ACCEL | _MAX_DECEL)
        return mode | _SAFE_SPEED | _MAX_ACCEL if self._guard else mode

    def _remember(self, name: str) -> Original:
        vehicle = self._vehicle
        original = self.originals[name] = Original(
            vehicle.getTypeID(name),
            vehicle.getSpeedMode(name),
            vehicle.getTau(name),
            vehicle.getImperfection(name),
            vehicle.getActionStepLength(name),
        )
        self._taus[name] = original.tau
        return original

    def take(self, name: str, states_may_load: bool) -> Original:
        original = self._remember(name)
        self._vehicle.setSpeedMode(name, self.mode(name))
        if states_may_load and f"{original.type}@{name}" in self._types.getIDList():
            # The state has taken the name of this car's own type, and SUMO aborts on using it again.
            twin = f"{original.type}@{uuid4().hex[:8]}"
            self._types.copy(original.type, twin)
            self._vehicle.setType(name, twin)
        if original.imperfection > 0:  # or dawdling would pass for a wish to let somebody in
            self._vehicle.setImperfection(name, 0.0)
        if original.action_step > self._step * 1.001:  # or SUMO would skip commands
            self._vehicle.setActionStepLength(name, self._step)
        return original

    def _heed_users_tau(self, name: str) -> None:
        if abs((tau := self._vehicle.getTau(name)) - self._taus[name]) > 0.006:  # a saved state rounds it
            self.originals[name] = self.originals[name]._replace(tau=tau)

    def set_tau(self, name: str, tau: float) -> None:
        self._heed_users_tau(name)
        self._taus[name] = tau
        self._vehicle.setTau(name, tau)

    def check_template(self, law: SumoACC) -> None:
        if TEMPLATE_PREFIX + law.model not in self._types.getIDList():
            raise InputError(f"To attach {law.name}, put {native_template(law)} in an additional file.")

    def take_natively(self, name: str, law: SumoACC) -> None:
        """Give the car a type that has its own body and SUMO's ACC or CACC model."""
        own = self._remember(name).type
        twin = f"{base_type(own)}@{law.name}-{law.time_gap:g}" + (f"-{name}" if "@" in own else "")
        if twin not in self._types.getIDList():
            self._types.copy(TEMPLATE_PREFIX + law.model, twin)
            for part in _BODY:
                getattr(self._types, f"set{part}")(twin, getattr(self._types, f"get{part}")(own))
            self._types.setTau(twin, law.time_gap)
        self._vehicle.setType(name, twin)

    def give_back(self, name: str, from_saved_state: bool = False) -> None:
        if not from_saved_state and self._vehicle.getTypeID(name).endswith(f"@{name}"):
            self._heed_users_tau(name)
        vehicle, original = self._vehicle, self.originals[name]
        vehicle.setSpeed(name, -1.0)
        vehicle.setSpeedMode(name, original.mode)
        now = vehicle.getTypeID(name)
        if "@" not in now or base_type(now) != base_type(original.type):
            return  # unchanged, or the user has given it another type
        if not now.endswith(f"@{name}"):
            vehicle.setType(name, base_type(original.type))
            return
        vehicle.setTau(name, original.tau)
        if original.imperfection > 0:
            vehicle.setImperfection(name, original.imperfection)
        if original.action_step > self._step * 1.001:
            vehicle.setActionStepLength(name, original.action_step)
        # Going back to the shared type would undo what the user has set on this car meanwhile.
        now = vehicle.getTypeID(name)
        getters = [getattr(self._types, f"get{part}") for part in (*_BODY, "Tau")]
        if "@" not in original.type and all(get(now) == get(original.type) for get in getters):
            vehicle.setType(name, original.type)
