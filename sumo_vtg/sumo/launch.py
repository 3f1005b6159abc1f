"""Starting and stopping SUMO, on either back end."""

import os
import subprocess
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from functools import cache
from pathlib import Path
from typing import Any

import sumo

from sumo_vtg.errors import InputError, ResultWarning, RunError

BACKENDS = ("libsumo", "traci")
_SYNONYMS = {"-v": "--verbose", "-W": "--no-warnings", "--suppress-warnings": "--no-warnings"}
_MISSING_LIBRARIES = (
    "SUMO's system libraries are missing. On Debian or Ubuntu: "
    "sudo apt-get install libx11-6 libxext6 libxrender1 libgl1 libatomic1 libexpat1 zlib1g"
)


def binary(name: str = "sumo") -> str:
    """The path of a program in the `eclipse-sumo` wheel: sumo, sumo-gui or netconvert."""
    return str(Path(sumo.SUMO_HOME) / "bin" / name)


def _complaint(output: str) -> str:
    if "error while loading shared libraries" in output:
        return _MISSING_LIBRARIES
    start = output.find("Error:")
    return " ".join(output[start:].replace("Quitting (on error).", "").split())[:600] if start >= 0 else ""


def run_tool(name: str, arguments: Sequence[str], folder: Path) -> None:
    done = subprocess.run([binary(name), *arguments], cwd=folder, capture_output=True, errors="replace", check=False)
    if done.returncode:
        raise InputError(f"{name} failed. {_complaint(done.stderr) or done.stderr[-300:]}")


@cache
def _libsumo() -> Any:
    try:
        with redirect_stdout(sys.stderr):  # it prints its warnings
            import libsumo
    except ImportError:
        return None
    return libsumo


def default_backend() -> str:
    return "libsumo" if _libsumo() else "traci"


def check_backend(wanted: str | None) -> None:
    if wanted not in (None, *BACKENDS):
        raise InputError(f"Unknown back end {wanted!r}. Choose libsumo or traci.")


def choose_backend(wanted: str | None, gui: bool = False) -> str:
    check_backend(wanted)
    if gui and wanted == "libsumo":
        raise InputError("sumo-gui runs on the traci back end only.")
    if gui or wanted == "traci":
        return "traci"
    if not _libsumo():
        warnings.warn("libsumo is not available, so this runs on traci, which is slower.", ResultWarning, 2)
        return "traci"
    # A second start would silently replace the caller's own simulation.
    return "traci" if _libsumo().isLoaded() else "libsumo"


def traci_errors() -> tuple[type[Exception], ...]:
    """What either back end raises. Importing libsumo rebinds `traci.exceptions`, so ask each for its own."""
    modules = [sys.modules.get(name) for name in BACKENDS]
    own = [getattr(module, name) for module in modules if module for name in ("TraCIException", "FatalTraCIError")]
    return (*own, ConnectionError)


def vehicle_classes() -> set[str]:
    from sumolib.net.lane import SUMO_VEHICLE_CLASSES

    return SUMO_VEHICLE_CLASSES


def _check_display() -> None:
    if sys.platform != "win32" and not os.environ.get("DISPLAY"):
        raise InputError("sumo-gui needs a display, and DISPLAY is not set. Leave out --gui, or run under xvfb-run.")


def _connect(process: subprocess.Popen[bytes], port: int) -> Any:
    import traci

    while process.poll() is None:
        with suppress(*traci_errors()):
            return traci.connect(port, numRetries=0, host="127.0.0.1", proc=process)
        time.sleep(0.02)
    raise traci.FatalTraCIError("SUMO ended before it took a connection.")


@contextmanager
def _over_socket(arguments: list[str], log: Path, gui: bool) -> Iterator[Any]:
    from sumolib.miscutils import getFreeSocketPort

    port = getFreeSocketPort()
    command = [binary("sumo-gui" if gui else "sumo"), *arguments, "--remote-port", str(port)]
    with log.with_suffix(".console").open("wb") as console:
        process = subprocess.Popen(command, stdout=console, stderr=console)
    try:
        connection = _connect(process, port)
        connection.getVersion()  # answers once the scenario has loaded
        yield connection
        with suppress(*traci_errors(), OSError):
            connection.close()
    finally:
        process.kill()
        process.wait()


@contextmanager
def _in_process(arguments: list[str]) -> Iterator[Any]:
    libsumo = _libsumo()
    try:
        libsumo.start(["sumo", *arguments])
        yield libsumo
    finally:
        libsumo.close()


@contextmanager
def start_sumo(config: Path, options: Sequence[str], backend: str, gui: bool = False) -> Iterator[Any]:
    """Run SUMO for the length of a ``with`` block. Its warnings go to `sumo.log` beside the config."""
    log = config.with_name("sumo.log")
    console = log.with_suffix(".console")
    quiet = {"--error-log": str(log), "--no-warnings": "true", "--no-step-log": "true", "--verbose": "false"}
    given = {_SYNONYMS.get(flag := option.partition("=")[0], flag) for option in options}
    arguments = ["-c", str(config), *options]
    arguments += [word for key, value in quiet.items() if key not in given for word in (key, value)]
    if gui:
        _check_display()
    started = False
    try:
        with _in_process(arguments) if backend == "libsumo" else _over_socket(arguments, log, gui) as connection:
            started = True
            yield connection
    except traci_errors() as error:
        # The log's name takes the scenario's output-prefix and output-suffix.
        output = "".join(
            path.read_text(errors="replace") for path in (console, *log.parent.glob("*sumo*.log")) if path.exists()
        )
        if "unable to open display" in output:
            raise InputError(f"sumo-gui cannot open the display {os.environ.get('DISPLAY')}.") from None
        cause = _complaint(output) or str(error)
        if started:
            raise RunError(f"SUMO stopped. {cause}") from error
        raise InputError(f"SUMO cannot load the scenario. {cause}") from None
    finally:
        console.unlink(missing_ok=True)
