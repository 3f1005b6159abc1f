"""The scorecard: a verdict on each of the paper's numbers and claims, which are listed in `claims.toml`."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from sumo_vtg.common.files import read_toml

VERDICTS = ("reproduced", "differs", "cannot be run", "not run")


def load_claims() -> dict[str, dict[str, Any]]:
    """Return the claims by id. The keys in their `reason` and `why` are replaced by the texts that they refer to."""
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
    """Return how far our value may lie from the paper's number: the wider of the absolute and the relative limit."""
    return max(claim.get("within", 0), claim.get("within_share", 0) * abs(claim["paper"]))


def holds(claim: Mapping[str, Any], recorded: Mapping[str, Any]) -> bool:
    """Return True if what an experiment recorded supports the claim.

    If the paper gives a number, ours must be within the tolerance of it. If the claim is a bound, our value must lie on
    the right side of it, and so must its whole interval, if it has one.
    """
    ours = recorded["ours"]
    if "paper" in claim:
        return abs(ours - claim["paper"]) <= tolerance(claim) + 1e-9
    if "above" in claim:
        return recorded.get("low", ours) > claim["above"]
    return recorded.get("high", ours) < claim["below"]


def _row(name: str, claim: Mapping[str, Any], recorded: Mapping[str, Any] | None, why_missing: str) -> dict[str, Any]:
    """Return a claim's row of the scorecard. If nothing was `recorded` for it, the row's note is `why_missing`."""
    if "above" in claim:
        bound = f"> {claim['above']:g}"
    elif "below" in claim:
        bound = f"< {claim['below']:g}"
    else:
        bound = ""
    recorded = {key: value for key, value in (recorded or {}).items() if value is not None}
    if cannot := recorded and (recorded.get("cannot") or claim.get("cannot")):
        verdict, note = "cannot be run", cannot
    elif "ours" not in recorded:
        verdict, note = "not run", "The data given holds nothing to compute this from." if recorded else why_missing
    elif holds(claim, recorded):
        verdict, note = "reproduced", ""
    else:
        verdict, note = "differs", claim["why"] or "The cause has not been looked into."
    return {
        "id": name,
        "claim": claim["text"],
        "paper": claim.get("paper", bound or "not given"),
        **{key: recorded.get(key, math.nan) for key in ("ours", "low", "high")},
        "tolerance": tolerance(claim) if "paper" in claim else 0.0,
        "tolerance_reason": claim["reason"],
        "verdict": verdict,
        "detail": recorded.get("detail", ""),
        "note": note,
    }


def score(values: Mapping[str, Mapping[str, Any]], why_missing: Mapping[str, str]) -> pd.DataFrame:
    """Return the scorecard, with a row for each claim.

    `values` holds what the experiments recorded, by claim id. `why_missing` gives, by the name of an experiment, the
    reason why it has no results.
    """
    rows = [
        _row(name, claim, values.get(name), why_missing.get(name.partition(".")[0], ""))
        for name, claim in load_claims().items()
    ]
    return pd.DataFrame(rows)
