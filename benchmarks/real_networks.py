"""Five minutes of other people's networks: plain SUMO beside vtg at 50% and 100%.

Usage: python benchmarks/real_networks.py [--law LAW] [FILE.sumocfg ...]
Without files, it takes three that come with SUMO.
"""

import argparse
import subprocess
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory
from xml.etree import ElementTree

import sumo

from sumo_vtg.runs.loading import load_scenario
from sumo_vtg.settings.resolving import resolve_law
from sumo_vtg.settings.scenario import RunRequest
from sumo_vtg.simulation.simulation import run_request
from sumo_vtg.simulation.sumo_files import write_scenario
from sumo_vtg.sumo.bundle import pack
from sumo_vtg.sumo.launch import binary

SHIPPED = [Path(sumo.SUMO_HOME, "tools/game", f"{name}.sumocfg") for name in ("A10KW", "ramp", "fokr_bs_demo")]


def plain_sumo(config: Path) -> str:
    report = config.parent / "statistics.xml"
    subprocess.run([binary(), "-c", config, "--statistic-output", report], check=True, capture_output=True)
    found = {child.tag: child.attrib for child in ElementTree.parse(report).getroot()}
    arrived = int(found["vehicles"]["inserted"]) - int(found["vehicles"]["running"])
    return f"{arrived} arrived, {found['safety']['collisions']} collisions, {found['teleports']['total']} teleports"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--law", default="vtg")
    parser.add_argument("configs", nargs="*", type=Path)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for config in arguments.configs or SHIPPED:
        scenario = load_scenario(config, {"step": 0.1, "duration": 300})
        law, bundle = resolve_law(arguments.law, scenario), pack(config.resolve())
        with TemporaryDirectory() as name:
            plain, _ = write_scenario(scenario, RunRequest(law, 0, 1, bundle, Path(name)))
            print(f"{config}\n  plain  {plain_sumo(plain)}")
            for share in (0.5, 1):
                found = run_request(scenario, RunRequest(law, share, 1, bundle, Path(name), "none")).summary
                counts = ", ".join(f"{found[key]} {key}" for key in ("arrived", "collisions", "teleports"))
                print(
                    f"  {share:5.0%}  {counts}; overridden {found['override_share']:.1%}, "
                    f"yielding {found['yield_share']:.1%}, minimum TTC {found['min_ttc_s']:.2f} s "
                    f"{found['override_causes']}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
