"""Builds one law with state as a Python class, a C library, an FMU and a recurrent network."""

import subprocess
import sys
import zipfile
from pathlib import Path

import fmpy
import numpy as np
import onnx
from fmpy.fmi2 import FMU2Slave
from fmpy.fmi3 import FMU3Slave
from onnx import helper, numpy_helper

PYTHON = """
class Smooth:
    def __init__(self):
        self.error = 0.0

    def acceleration(self, gap, speed, leader_speed):
        self.error += 0.5 * (gap - 3 - 1.2 * speed - self.error)
        return 0.2 * self.error + 0.8 * (leader_speed - speed)
"""
C = """
double acc(double gap, double speed, double leader_speed) {
    static double error = 0;
    error += 0.5 * (gap - 3 - 1.2 * speed - error);
    return 0.2 * error + 0.8 * (leader_speed - speed);
}
"""
PYTHON_FMU = """
from pythonfmu import Fmi2Causality, Fmi2Slave, Real


class Smooth(Fmi2Slave):
    def __init__(self, **arguments):
        super().__init__(**arguments)
        self.gap = self.speed = self.leader_speed = self.acceleration = self.error = 0.0
        for name in ("gap", "speed", "leader_speed"):
            self.register_variable(Real(name, causality=Fmi2Causality.input))
        self.register_variable(Real("acceleration", causality=Fmi2Causality.output))

    def do_step(self, time, step):
        self.error += 0.5 * (self.gap - 3 - 1.2 * self.speed - self.error)
        self.acceleration = 0.2 * self.error + 0.8 * (self.leader_speed - self.speed)
        return True
"""
# All state is in statics, and a second instance is refused, as in many FMUs of generated code.
_FMU_STATE = """
#include <stddef.h>
#include <stdbool.h>
static double v[5] = {0, 0, 0, 0, 0.2}, error = 0, next_time = 0;
static int instances = 0;
static void *instantiate(void) { return instances++ ? NULL : v; }
static int set(const unsigned *r, size_t n, const double *x) { while (n--) v[r[n]] = x[n]; return 0; }
static int get(const unsigned *r, size_t n, double *x) { while (n--) x[n] = v[r[n]]; return 0; }
static int step(double time, double size) {
    if (time < next_time - 1e-9 || time > next_time + 1e-9) return 3;
    next_time = time + size;
    double speed = v[1] / SPEED_UNIT, leader_speed = v[2] / SPEED_UNIT;
    error += 0.5 * (v[0] - 3 - 1.2 * speed - error);
    v[3] = v[4] * error + 0.8 * (leader_speed - speed);
    return 0;
}
"""
_FMU_FUNCTIONS = {
    2: """
void *fmi2Instantiate() { return instantiate(); }
void fmi2FreeInstance(void *c) { instances--; }
int fmi2SetupExperiment() { return 0; }
int fmi2EnterInitializationMode() { return 0; }
int fmi2ExitInitializationMode() { return 0; }
int fmi2SetReal(void *c, const unsigned *r, size_t n, const double *x) { return set(r, n, x); }
int fmi2GetReal(void *c, const unsigned *r, size_t n, double *x) { return get(r, n, x); }
int fmi2DoStep(void *c, double time, double size, int flag) { return step(time, size); }
""",
    3: """
void *fmi3InstantiateCoSimulation() { return instantiate(); }
void fmi3FreeInstance(void *c) { instances--; }
int fmi3EnterInitializationMode() { return 0; }
int fmi3ExitInitializationMode() { return 0; }
int fmi3SetFloat64(void *c, const unsigned *r, size_t n, const double *x, size_t m) { return set(r, n, x); }
int fmi3GetFloat64(void *c, const unsigned *r, size_t n, double *x, size_t m) { return get(r, n, x); }
int fmi3DoStep(void *c, double time, double size, bool flag, bool *event, bool *end, bool *early, double *last) {
    *event = *end = *early = false;
    return step(time, size);
}
""",
}


def c_library(path="acc.so", source=C, *flags):
    command = ["cc", "-shared", "-fPIC", "-ffp-contract=off", "-xc", "-", "-o", path, *flags]
    subprocess.run(command, input=source, text=True, check=True)
    return str(path)


def fmu(path="acc.fmu", version=2, names=("gap", "speed", "leader_speed", "acceleration"), km_h=False, platform=None):
    variables = []
    for reference, (name, causality) in enumerate(
        zip([*names, "pid.k"], [*["input"] * 3, "output", "parameter"], strict=True)
    ):
        head = f'name="{name}" valueReference="{reference}" causality="{causality}"'
        head += ' variability="fixed"' if causality == "parameter" else ""
        tail = ('start="0"' if causality != "output" else "") + (' unit="km/h"' if km_h and reference in (1, 2) else "")
        variables.append(
            f"<ScalarVariable {head}><Real {tail}/></ScalarVariable>" if version == 2 else f"<Float64 {head} {tail}/>"
        )
    token = "guid" if version == 2 else "instantiationToken"
    description = f"""<fmiModelDescription fmiVersion="{version}.0" modelName="acc" {token}="1">
        <CoSimulation modelIdentifier="acc" canBeInstantiatedOnlyOncePerProcess="true"/>
        <ModelVariables>{"".join(variables)}</ModelVariables><ModelStructure/></fmiModelDescription>"""
    source = _FMU_STATE + _FMU_FUNCTIONS[version]
    required = [
        x for x in dir(FMU2Slave if version == 2 else FMU3Slave) if x.startswith("fmi") and f"{x}(" not in source
    ]
    source += "".join(f"int {name}() {{ return 3; }}" for name in required)
    binary = c_library("fmu.bin", source, f"-DSPEED_UNIT={3.6 if km_h else 1}")
    folder = platform or (fmpy.platform if version == 2 else fmpy.platform_tuple)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("modelDescription.xml", description)
        archive.write(binary, f"binaries/{folder}/acc{fmpy.sharedLibraryExtension}")
    return str(path)


def python_fmu(path, source=PYTHON_FMU):
    script = Path(path).with_suffix("") / "model.py"
    script.parent.mkdir()
    script.write_text(source)
    subprocess.run([sys.executable, "-m", "pythonfmu", "build", "-f", script, "-d", script.parent], check=True)
    (script.parent / "Smooth.fmu").rename(path)
    return path


def network(path, nodes, inputs, outputs, constants, kind="f8", **saving):
    """Write a network. `nodes` holds an operator's name, its inputs, its output and its attributes."""
    element = helper.np_dtype_to_tensor_dtype(np.dtype(kind))
    graph = helper.make_graph(
        [helper.make_node(name, ins, [out], **dict(*more)) for name, ins, out, *more in nodes],
        "law",
        *(
            [helper.make_tensor_value_info(x, element, shape) for x, shape in part.items()]
            for part in (inputs, outputs)
        ),
        [numpy_helper.from_array(np.array(value, kind), name) for name, value in constants.items()],
    )
    Path(path).parent.mkdir(exist_ok=True)
    onnx.save(helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8), path, **saving)
    return str(path)


def linear_network(path="linear.onnx", rows="n", k1=0.2, **saving):
    """`ctg` with k1, k2 = 0.8, a time gap of 1.2 s and 3 m at rest. It takes gap, speed and leader's speed."""
    constants = {"w": [[k1], [-1.2 * k1 - 0.8], [0.8]], "b": [-3 * k1]}
    return network(path, [("Gemm", ["obs", "w", "b"], "a")], {"obs": [rows, 3]}, {"a": [rows, 1]}, constants, **saving)


def recurrent_network(path="acc.onnx", state=("h_in", "h_out")):
    nodes = [
        ("Gemm", ["obs", "to_error", "offset"], "error"),
        ("Add", ["error", state[0]], "sum"),
        ("Mul", ["sum", "half"], state[1]),
        ("MatMul", ["obs", "to_speed"], "by_speed"),
        ("Gemm", [state[1], "k", "by_speed"], "a"),
    ]
    constants = {
        "to_error": [[1], [-1.2], [0]],
        "offset": [-3],
        "half": 0.5,
        "to_speed": [[0], [-0.8], [0.8]],
        "k": [[0.2]],
    }
    return network(path, nodes, {"obs": ["n", 3], state[0]: ["n", 1]}, {state[1]: ["n", 1], "a": ["n", 1]}, constants)
