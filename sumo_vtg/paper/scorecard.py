"""The paper's numbers and claims, and the verdict on each. They are listed in `claims.toml`."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from sumo_vtg.common.files import read_toml

VERDICTS = ("reproduced", "differs", "cannot be run", "not run")


def load_claims() -> dict[str, dict[str, Any]]:
    """Each claim by id, with the tolerance's reason and any explanation written out."""
    content = read_toml(Path(__file__).with_name("claims.toml"))
    return {
        name: {
            **claim,
            "reason": content["reasons"][claim["reason"]],
            "why": " ".join(content["causes"][cause] for cause in claim.get("why", [])),
        }
        for name, claim in content["claims"].items()
    }


def tolerance(claim: Mapping[str, Any]) -> float:
    return max(claim.get("within", 0), claim.get("within_share", 0) * abs(claim["paper"]))


def holds(claim: Mapping[str, Any], found: Mapping[str, Any]) -> bool:
    """A number must be near the paper's. A bound must hold over the whole interval, if there is one."""
    ours = found["ours"]
    if "paper" in claim:
        return abs(ours - claim["paper"]) <= tolerance(claim) + 1e-9
    if "above" in claim:
        return found.get("low", ours) > claim["above"]
    return found.get("high", ours) < claim["below"]


def _row(name: str, claim: Mapping[str, Any], found: Mapping[str, Any] | None, missing: str) -> dict[str, Any]:
    bound = f"> {claim['above']:g}" if "above" in claim else f"< {claim['below']:g}" if "below" in claim else ""
    found = {key: value for key, value in (found or {}).items() if value is not None}
    if cannot := found and (found.get("cannot") or claim.get("cannot")):
        verdict, note = "cannot be run", cannot
    elif "ours" not in found:
        verdict, note = "not run", "The data given holds nothing to compute this from." if found else missing
    elif holds(claim, found):
        verdict, note = "reproduced", ""
    else:
        verdict, note = "differs", claim["why"] or "The cause has not been looked into."
    return {
        "id": name,
        "claim": claim["text"],
        "paper": claim.get("paper", bound or "not given"),
        **{key: found.get(key, math.nan) for key in ("ours", "low", "high")},
        "tolerance": tolerance(claim) if "paper" in claim else 0.0,
        "tolerance_reason": claim["reason"],
        "verdict": verdict,
        "detail": found.get("detail", ""),
        "note": note,
    }


def score(values: Mapping[str, Mapping[str, Any]], why_missing: Mapping[str, str]) -> pd.DataFrame:
    """A row per claim. `why_missing` says, by experiment, why it did not run."""
    rows = [
        _row(name, claim, values.get(name), why_missing.get(name.partition(".")[0], ""))
        for name, claim in load_claims().items()
    ]
    return pd.DataFrame(rows)
