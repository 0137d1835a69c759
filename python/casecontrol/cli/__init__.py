"""The command line: its entry point, its messages and its exit codes."""

import atexit
import errno
import gc
import io
import os
import signal
import sys
import warnings
from collections.abc import Iterable
from typing import NoReturn

from casecontrol.display.grid import printable
from casecontrol.errors import CaseControlError, PluginError

# The exit codes for a fault in the program or a plugin, and for one that the user can correct.
FAILURE, MISTAKE = 1, 2


def tell(message: object) -> None:
    """Prints a message to standard error, so that standard output holds only results."""
    print("\n".join(map(printable, str(message).splitlines())), file=sys.stderr)


_warned: set[str] = set()


def _warn(message: object, *_: object, **__: object) -> None:
    if str(message) not in _warned:
        tell(f"warning: {message}")
    _warned.add(str(message))


def tell_notes(notes: Iterable[str]) -> None:
    """Prints the notes of an output that has no place for them, unless they were warnings."""
    for note in notes:
        if note.removeprefix("By subgroup: ") not in _warned:
            tell(f"note: {note}")


def _fail(message: object, code: int) -> NoReturn:
    tell(f"error: {message}")
    sys.exit(code)


class _Closed(io.RawIOBase):
    def writable(self) -> bool:
        return True

    def write(self, _: object) -> int:
        raise OSError(errno.EBADF, "standard output is closed")


def _drop_output() -> None:
    """Discards the output. Otherwise Python tries to write it at exit, and prints an error."""
    # The descriptor is redirected first, since a stream that is replaced flushes itself.
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    sys.stdout = io.StringIO()


def _is_closed_pipe(error: Exception) -> bool:
    """Returns whether the error comes from writing to a closed pipe.

    Windows reports that as an invalid argument, with no file name.
    """
    if os.name == "nt" and isinstance(error, OSError) and error.errno == errno.EINVAL:
        return error.filename is None
    return isinstance(error, BrokenPipeError)


def main() -> None:
    # Searching the imported modules for garbage, now and at exit, takes 1/8 of a screen's time.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    from casecontrol.cli.app import app

    # Python has None for a stream that was closed before it started.
    sys.stderr = sys.stderr or io.StringIO()
    sys.stdout = sys.stdout or io.TextIOWrapper(_Closed(), "utf-8", write_through=True)
    warnings.showwarning = _warn
    # A terminal that lacks a character of some label still gets the results.
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    # SIGTERM raises an exception, so that temporary files are removed.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        try:
            # On Windows, typer would expand a pattern for columns, such as ate_*, to file names.
            app(prog_name="casecontrol", windows_expand_args=False)
        finally:
            sys.stdout.flush()
    except MemoryError:
        _fail("there is not enough memory for these data", MISTAKE)
    except CaseControlError as error:
        _fail(error, FAILURE if isinstance(error, PluginError) else MISTAKE)
    except Exception as error:
        if _is_closed_pipe(error):
            # The program that reads the pipe needs no more output, which is not an error.
            _drop_output()
            return
        if isinstance(error, OSError) and error.errno in (errno.EBADF, errno.ENOSPC):
            _drop_output()
            _fail(f"cannot write the results: {error.strerror}", MISTAKE)
        if os.environ.get("CASECONTROL_DEBUG"):
            raise
        notes = [*getattr(error, "__notes__", []), "Set CASECONTROL_DEBUG=1 for the traceback."]
        _fail(" ".join([f"{type(error).__name__}: {error}.", *notes]), FAILURE)
