"""A user's own network and demand."""

from dataclasses import replace
from typing import Literal, Self

from sumo_vtg.common.files import absolute
from sumo_vtg.errors import InputError
from sumo_vtg.plugin.corridor import KnownRoad
from sumo_vtg.plugin.selection import Selection
from sumo_vtg.roads.base import ROAD_REPORT, SumoScenario
from sumo_vtg.settings.base import Names
from sumo_vtg.settings.scenario import InputFiles, InputSummary, ReportContents, RunRequest
from sumo_vtg.settings.schema import Step
from sumo_vtg.sumo.bundle import Bundle, pack
from sumo_vtg.sumo.xml import seconds


class UserNetwork(SumoScenario):
    """A user's `.sumocfg`. Its own step and end hold unless they are set here."""

    kind: Literal["sumocfg"] = "sumocfg"
    file: str
    step: Step | None = None
    vtypes: Names = []
    vclasses: Names = []

    def read_inputs(self) -> Bundle:
        return pack(absolute(self.file))

    def resolved(self, inputs: InputFiles | None) -> Self:
        assert isinstance(inputs, Bundle)
        return self.model_copy(update={"step": self.step or seconds(inputs.options.get("step-length", "1"))})

    def summarise_inputs(self, inputs: InputFiles | None, progress: bool = False) -> InputSummary:
        assert isinstance(inputs, Bundle)
        if not inputs.left_out:
            return InputSummary()
        message = (
            f"{self.name} was exported from a run, and lacks: {inputs.left_out} To repeat that run, use its scenario."
        )
        return InputSummary(warnings=[message])

    def build(self, request: RunRequest) -> tuple[Bundle, None]:
        bundle = request.inputs
        assert isinstance(bundle, Bundle)
        if request.folder and request.folder.resolve() in bundle.folders:
            raise InputError(f"{request.folder} holds the scenario's own files. Choose another --out.")
        seed = {} if request.seed is None else {"seed": str(request.seed)}
        return replace(bundle, options=bundle.options | seed), None

    def selection(self, request: RunRequest, road: KnownRoad | None) -> Selection:
        return Selection(self.vtypes, self.vclasses, request.penetration, request.own_seed)

    def report_contents(self) -> ReportContents:
        return replace(ROAD_REPORT, along_road=bool(self.measure.edges))
