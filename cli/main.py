"""The `chronogrid` command: its sub-commands, and what becomes of errors and signals."""

import importlib
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from ..errors import ChronogridError, ChronogridWarning, InputError
from ..operating_system import stop_signals
from .output import note
from .weather import with_weather_spread

# Each is the function `<name>` (or `<name>_command`) of the module with that name.
COMMANDS = (
    *("run", "schedule", "sweep", "size", "lifetime", "survive", "adequacy", "compare"),
    *("reproduce", "report", "bill", "inspect", "list", "init", "check", "compile"),
)
BAD_INPUT, FAILED = 2, 1


def _show_version(asked: bool) -> None:
    if asked:
        from .. import __version__

        print(f"chronogrid {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Co-simulation and scheduling of microgrids. Try: chronogrid run penghu"""


def _app() -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    for name in COMMANDS:
        module = importlib.import_module(f".{name}", __package__)
        command = getattr(module, f"{name}_command", None) or getattr(module, name)
        app.command(name, short_help=(command.__doc__ or "").partition("\n")[0])(command)
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    try:
        with _plain_warnings(), _stop_on_sigterm():
            _invoke(with_weather_spread(sys.argv[1:] if arguments is None else arguments))
            sys.stdout.flush()
    except typer.Exit as stop:
        return stop.exit_code
    except KeyboardInterrupt as stop:
        _explain("Stopped.", stop)
        return 128 + (signal.SIGTERM if signal.SIGTERM in stop.args else signal.SIGINT)
    except BrokenPipeError:
        # The reader left, as `head` does. Python must not try to flush again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except Exception as error:
        return _report(error)
    return 0


def _invoke(arguments: list[str]) -> None:
    # Not `app()`, which would swallow Ctrl-C along with the note of where the steps were kept.
    group = typer.main.get_command(_app())
    with group.make_context("chronogrid", arguments) as context:
        group.invoke(context)


def _report(error: Exception) -> int:
    if hasattr(error, "show") and hasattr(error, "exit_code"):  # a mistake in the arguments
        error.show()
        return error.exit_code
    if os.environ.get("CHRONOGRID_TRACEBACK"):
        raise error
    if isinstance(error, ChronogridError | OSError):
        _explain(f"Error: {error}", error)
    elif isinstance(error, MemoryError):
        _explain("Error: out of memory. Try fewer steps or a shorter horizon.", error)
    else:
        _explain(
            f"Error: {type(error).__name__}: {error}\n"
            "This is a fault in chronogrid. Set CHRONOGRID_TRACEBACK=1 to see where it arose.",
            error,
        )
    return BAD_INPUT if isinstance(error, InputError) else FAILED


def _explain(message: str, error: BaseException) -> None:
    note("\n".join([message, *getattr(error, "__notes__", [])]))


@contextmanager
def _plain_warnings() -> Iterator[None]:
    def show(message: Any, *_: Any, **__: Any) -> None:
        note(f"Warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("default", ChronogridWarning)
        warnings.showwarning = show
        yield


@contextmanager
def _stop_on_sigterm() -> Iterator[None]:
    """SIGTERM and Ctrl-Break stop the work in the same way as Ctrl-C."""

    def stop(number: int, _frame: object) -> None:
        raise KeyboardInterrupt(number)

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = {one: signal.signal(one, stop) for one in stop_signals() if one != signal.SIGINT}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
