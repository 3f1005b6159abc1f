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

BACKENDS = ("libsumo", "libsumo-python", "traci")
"""What a user can ask for. "libsumo-python" is libsumo without the native transport."""
_LIBSUMO_USER: list[object] = []
"""Holds a token of the simulation that was last started in libsumo."""
_SYNONYMS = {"-v": "--verbose", "-W": "--no-warnings", "--suppress-warnings": "--no-warnings"}
_MISSING_LIBRARIES = (
    "SUMO's system libraries are missing. On Debian or Ubuntu: "
    "sudo apt-get install libx11-6 libxext6 libxrender1 libgl1 libatomic1 libexpat1 zlib1g"
)


def binary(name: str = "sumo") -> str:
    """Return the path of a program in the `eclipse-sumo` wheel: sumo, sumo-gui or netconvert."""
    return str(Path(sumo.SUMO_HOME) / "bin" / name)


def _error_message(output: str) -> str:
    """Return the cause that a SUMO program gave in its output, or "" if it gave none."""
    if "error while loading shared libraries" in output:
        return _MISSING_LIBRARIES
    start = output.find("Error:")
    return " ".join(output[start:].replace("Quitting (on error).", "").split())[:600] if start >= 0 else ""


class ToolError(InputError):
    """One of SUMO's programs has refused its input."""

    def __init__(self, name: str, cause: str = "") -> None:
        super().__init__(f"{name} failed. {cause}")
        self.cause = cause


def run_tool(name: str, arguments: Sequence[str], folder: Path) -> None:
    """Run one of SUMO's programs in `folder`. If it fails, raise a `ToolError` with its message."""
    done = subprocess.run([binary(name), *arguments], cwd=folder, capture_output=True, errors="replace", check=False)
    if done.returncode:
        raise ToolError(name, _error_message(done.stderr) or done.stderr[-300:])


@cache
def import_libsumo() -> Any:
    """Return the `libsumo` module, or None if it is not installed."""
    try:
        with redirect_stdout(sys.stderr):  # it prints its warnings
            import libsumo
    except ImportError:
        return None
    return libsumo


def default_backend() -> str:
    return "libsumo" if import_libsumo() else "traci"


def check_backend(wanted: str | None) -> None:
    if wanted not in (None, *BACKENDS):
        raise InputError(f"Unknown back end {wanted!r}. Choose libsumo, libsumo-python or traci.")


def choose_backend(wanted: str | None, gui: bool = False) -> str:
    """Return the back end that a new simulation gets: the one wanted, or traci where libsumo cannot be used."""
    check_backend(wanted)
    if gui and wanted not in (None, "traci"):
        raise InputError("sumo-gui runs on the traci back end only.")
    if gui or wanted == "traci":
        return "traci"
    if not import_libsumo():
        warnings.warn("libsumo is not available, so this runs on traci, which is slower.", ResultWarning, 2)
        return "traci"
    # libsumo holds one simulation per process, and a second start would silently replace the first.
    return "traci" if import_libsumo().isLoaded() else wanted or "libsumo"


def traci_errors() -> tuple[type[Exception], ...]:
    """Return the exceptions of both back ends. Importing libsumo rebinds `traci.exceptions`, so each is asked."""
    modules = [sys.modules.get(name) for name in ("libsumo", "traci")]
    own = [getattr(module, name) for module in modules if module for name in ("TraCIException", "FatalTraCIError")]
    return (*own, ConnectionError)


def is_connection_lost(error: Exception) -> bool:
    """Return True if one of `traci_errors` means that SUMO has gone, and False if SUMO has only refused a call."""
    return type(error).__name__ != "TraCIException"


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
    libsumo = import_libsumo()
    _LIBSUMO_USER[:] = [me := object()]
    try:
        libsumo.start(["sumo", *arguments])
        yield libsumo
    finally:
        if me in _LIBSUMO_USER:  # if a user has closed this simulation, libsumo may be running a later one
            libsumo.close()


@contextmanager
def start_sumo(config: Path, options: Sequence[str], backend: str, gui: bool = False) -> Iterator[Any]:
    """Run SUMO during a ``with`` block, and yield its connection. Its warnings go to `sumo.log` beside the config."""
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
        with _over_socket(arguments, log, gui) if backend == "traci" else _in_process(arguments) as connection:
            started = True
            yield connection
    except traci_errors() as error:
        # The log's name takes the scenario's output-prefix and output-suffix.
        output = "".join(
            path.read_text(errors="replace") for path in (console, *log.parent.glob("*sumo*.log")) if path.exists()
        )
        if "unable to open display" in output:
            raise InputError(f"sumo-gui cannot open the display {os.environ.get('DISPLAY')}.") from None
        cause = _error_message(output) or str(error)
        if started:
            raise RunError(f"SUMO stopped. {cause}") from error
        raise InputError(f"SUMO cannot load the scenario. {cause}") from None
    finally:
        console.unlink(missing_ok=True)
