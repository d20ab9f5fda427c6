"""The `gevo` command. Each subcommand is a module of `gevo_ros.commands`, which imports what it needs when it runs."""

from __future__ import annotations

import argparse
import atexit
import gc
import os
import sys
from collections.abc import Sequence
from typing import Final, NoReturn

from gevo_ros.commands import compare, demo, echo, paper, play, replay, simulate, tune
from gevo_ros.commands._output import plain
from gevo_ros.inputs.libraries import remedy

_COMMANDS: Final = {
    "simulate": simulate,
    "replay": replay,
    "tune": tune,
    "compare": compare,
    "echo": echo,
    "play": play,
    "demo": demo,
    "paper": paper,
}
_ERROR: Final = 2
_INTERRUPTED: Final = 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(_ERROR, f"{self.prog}: {message}; see {self.prog} --help\n")


def _same_numpy() -> str:
    """Return what keeps pip from replacing the NumPy that the system's SciPy was built for."""
    import numpy as np

    return f"numpy=={np.__version__}"


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a subcommand. Return 0, or 1 if a check such as `--expect` fails, or 2 after an error."""
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")  # On matrices this small, more threads only burn cores.
    atexit.register(gc.freeze)  # Spares the exit a last search for garbage, through all of SciPy.
    parser = _Parser(prog="gevo", description="Shared multi-target tracking over thin radio links.")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, module in _COMMANDS.items():
        summary = (module.__doc__ or "").partition("\n")[0]
        module.configure(commands.add_parser(name, help=summary, description=module.__doc__))
    options = parser.parse_args(arguments)
    try:
        code: int = _COMMANDS[options.command].run(options)
        sys.stdout.flush()
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:  # As in `gevo echo BAG | head`. Python flushes once more as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        problem = f"{error.filename}: {error.strerror}; check the path" if error.filename else str(error)
    except ModuleNotFoundError as error:
        problem = f"{error}; install the offline tools with: pip install rosbags matplotlib tqdm {_same_numpy()}"
    except (ValueError, RuntimeError) as error:
        problem = remedy(error) or str(error)
    except (ImportError, AttributeError) as error:
        if not (problem := remedy(error)):
            raise
    else:
        return code
    print(f"gevo {options.command}: {plain(problem)}", file=sys.stderr)
    return _ERROR


if __name__ == "__main__":
    sys.exit(main())
