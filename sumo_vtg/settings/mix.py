"""A fleet of several laws."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from sumo_vtg.common.files import digest
from sumo_vtg.errors import InputError
from sumo_vtg.settings.base import as_share
from sumo_vtg.settings.choice import LawChoice
from sumo_vtg.settings.law_files import names_a_law_file
from sumo_vtg.settings.schema import Settings


def short_name(member: str) -> str:
    """Return a law's name without its folder, since a flag may name a scenario file's law by another path."""
    return Path(member).name if names_a_law_file(member) else member


@dataclass(frozen=True)
class Mix(LawChoice):
    """Several laws, which divide the controlled cars by their shares."""

    laws: Mapping[str, LawChoice] = field(default_factory=dict)
    shares: Mapping[str, Any] = field(default_factory=dict)
    """The laws and their shares are both keyed by the names in `mix`."""

    def __post_init__(self) -> None:
        where = f"variants.{self.argument}.mix"
        if unknown := self.shares.keys() - self.laws.keys():
            raise InputError(f"{where} can be varied only among its own laws. Add {min(unknown)} = 0 to it.")
        object.__setattr__(self, "shares", {name: as_share(x, f"{where}.{name}") for name, x in self.shares.items()})
        if abs((total := sum(self.shares.values())) - 1) > 0.0101:
            raise InputError(f"The shares of {where} add up to {total:g}, not 1. Give each law's share together.")

    @cached_property
    def weighted(self) -> list[tuple[LawChoice, float]]:
        total, found = sum(self.shares.values()), []
        for name, law in sorted(self.laws.items()):  # so that the order in a file does not matter
            law = replace(law, fixed=law.fixed | {key: x for key, x in self.fixed.items() if law.takes(key)})
            found += [(member, part * self.shares[name] / total) for member, part in law.weighted if self.shares[name]]
        return found

    @property
    def single_laws(self) -> list[LawChoice]:
        return [*self.members, *(law for name, law in self.laws.items() if not self.shares.get(name))]

    def at_point(self, values: Mapping[str, Any]) -> "Mix":
        own = LawChoice.at_point(self, values).fixed
        shares = {short_name(key.removeprefix("mix.")): x for key, x in own.items() if key.startswith("mix.")}
        return replace(
            self,
            fixed={key: x for key, x in own.items() if not key.startswith("mix.")},
            laws={name: law.at_point(values) for name, law in self.laws.items()},
            shares={**self.shares, **shares},
        )

    def identity(self, settings: Settings) -> str:
        return digest([[law.label, law.identity(settings), share] for law, share in self.weighted])

    def parameter_names(self) -> list[str]:
        return list(dict.fromkeys(name for law in self.laws.values() for name in law.parameter_names()))

    def takes(self, key: str) -> bool:
        return any(law.takes(key) for law in self.laws.values())

    def describe(self, settings: Settings) -> dict[str, Any]:
        return {"name": self.argument, "mix": [{**law.describe(settings), "share": x} for law, x in self.weighted]}
