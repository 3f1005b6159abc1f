"""Write docs/reference.md from the docstrings."""

import dataclasses
import inspect
import re
from itertools import groupby
from pathlib import Path

import sumo_vtg
import sumo_vtg.envs
from sumo_vtg.assessment.results import Assessment
from sumo_vtg.comparing.comparison import Comparison
from sumo_vtg.design.calibration import Calibration
from sumo_vtg.design.field import Analysis
from sumo_vtg.design.stability import Stability
from sumo_vtg.design.tuning import Tuning
from sumo_vtg.loops.study import DetectorAnalysis
from sumo_vtg.paper.reproduction import Reproduction
from sumo_vtg.readers import Recording
from sumo_vtg.repeating.repetition import Repetition
from sumo_vtg.reports.sweep_figures import lines, lines_by
from sumo_vtg.runs.result import Run
from sumo_vtg.search.optimization import Optimization
from sumo_vtg.search.worst_case import WorstCase
from sumo_vtg.sweeps.results import Sweep

PAGE = Path(__file__).parents[1] / "docs" / "reference.md"
HEAD = """# Python reference

Made from the docstrings by `tools/reference.py`. The functions are in `sumo_vtg`, but for `lines` and `lines_by`, which
are in `sumo_vtg.reports.sweep_figures`. [The laws](laws.md) are there too, with their parameters as keywords: {}.
Their base is [`Law`](architecture.md#adding-a-law), and that of what `load_scenario` returns is `Scenario`.
"""
RESULTS = (Run, Sweep, Assessment, Analysis, Recording, Calibration, Tuning, Stability, DetectorAnalysis, Reproduction)
RESULTS += (WorstCase, Optimization, Comparison, Repetition)


def call(function):
    parameters = [x.replace(annotation=x.empty) for x in inspect.signature(function).parameters.values()]
    return function.__name__ + str(inspect.Signature([x for x in parameters if x.name != "self"]))


def prose(item):
    """A NumPy-style list of parameters becomes a list."""
    text = re.split(r"\n+(?:Examples\n-+|>>>)", inspect.getdoc(item).replace("``", "`"))[0]
    text, _, parameters = text.partition("\n\nParameters\n----------\n")
    blocks = [" ".join(map(str.strip, part)) for _, part in groupby(parameters.splitlines(), lambda x: x[:1] == " ")]
    items = [
        f"- `{names.replace(', ', '`, `')}`: {what}" for names, what in zip(blocks[::2], blocks[1::2], strict=True)
    ]
    return "\n\n".join(filter(None, (text, "\n".join(items))))


def members(kind):
    described = dict(re.findall(r'^    (\w+): .*\n    """(.*)"""', inspect.getsource(kind), re.MULTILINE))
    if dataclasses.is_dataclass(kind):
        yield "Fields: " + ", ".join(f"`{field.name}`" for field in dataclasses.fields(kind)) + ".\n"
    yield from (f"- `{name}`: {text}" for name, text in described.items())
    for name, member in vars(kind).items():
        if (inspect.isfunction(member) or isinstance(member, property)) and member.__doc__ and name[0] != "_":
            yield f"- `{name if isinstance(member, property) else call(member)}`: {' '.join(prose(member).split())}"


def reference():
    public = [getattr(sumo_vtg, name) for name in sumo_vtg.__all__]
    classes = [item for item in public if inspect.isclass(item)]
    laws = ", ".join(f"`{kind.__name__}`" for kind in classes if sumo_vtg.Law in kind.__mro__[1:])
    parts = [HEAD.format(laws), "## Functions\n"]
    parts += [
        f"### {x.__name__}\n\n`{call(x)}`\n\n{prose(x)}\n" for x in (*public, lines, lines_by) if inspect.isfunction(x)
    ]
    parts.append("## Classes\n\nEach result also has [`findings` and `overview`](reports.md#from-python).\n")
    parts += [
        f"### {x.__name__}\n\n{prose(x)}\n\n" + "\n".join(members(x)).strip() + "\n"
        for x in (*RESULTS, sumo_vtg.Simulation, sumo_vtg.Plugin)
    ]
    parts.append(
        "## Environments\n\nThese are in `sumo_vtg.envs`. [Learning a controller](learning.md) shows them at work.\n"
    )
    for x in map(vars(sumo_vtg.envs).get, sumo_vtg.envs.__all__):
        about = "\n".join(members(x)).strip() + "\n" if x is sumo_vtg.envs.Outcome else ""
        parts.append(f"### {x.__name__}\n\n" + (f"{prose(x)}\n\n{about}" if about else f"`{call(x)}`\n\n{prose(x)}\n"))
    errors = (f"- `{x.__name__}`: {' '.join(prose(x).split())}\n" for x in classes if issubclass(x, Exception))
    return "\n".join([*parts, "## Errors and warnings\n", "".join(errors)])


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
