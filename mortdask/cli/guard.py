"""Turn the errors that a user can cause into one message and an exit status."""

import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable
from functools import wraps

import typer

from mortdask.cli.output import say
from mortdask.errors import FIRST_ROWS, FitError, IncompleteError, InputError, ResultWarning

_RESUMABLE_COMMANDS = ("run", "backtest", "value")
_FAILED, _BAD_INPUT = 1, 2
# Shells report a command that a signal ended by this plus the signal's number.
_SIGNALLED = 128


def _interrupt(number: int, frame: object) -> None:
    """Stop as Ctrl-C does, so that a run which a batch system ends gives up its lock."""
    raise KeyboardInterrupt(number)


def _say_error(error: Exception) -> None:
    """Print an error on one line. The first rows of a refused file keep their own lines."""
    message, _, rows = str(error).partition(f"\n{FIRST_ROWS}\n")
    say(f"error: {message}")
    if rows:
        say(FIRST_ROWS)
    for row in rows.splitlines():
        say(row)


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """Return the command such that it ends without a traceback on any expected error."""

    @wraps(command)
    def wrapper(**arguments: object) -> None:
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, _interrupt)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ResultWarning)  # `show` prints them.
                command(**arguments)
        except InputError as error:
            _say_error(error)
            raise typer.Exit(_BAD_INPUT) from None
        except (IncompleteError, FitError) as error:
            _say_error(error)
            raise typer.Exit(_FAILED) from None
        except KeyboardInterrupt as stop:
            if command.__name__ in _RESUMABLE_COMMANDS:
                say("stopped. Finished work is kept; run the same command again to resume")
            else:
                say("stopped")
            signal_number = stop.args[0] if stop.args else signal.SIGINT
            raise typer.Exit(_SIGNALLED + signal_number) from None
        except BrokenPipeError:
            # A reader such as `head` has all that it wants. Python would complain as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

    return wrapper
