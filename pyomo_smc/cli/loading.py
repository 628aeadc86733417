"""From the files on a command line to an annotated model."""

from argparse import Namespace
from collections.abc import Sequence
from contextlib import chdir
from pathlib import Path
from typing import Any

from pyomo_smc import from_scenarios, read_lp, read_smps
from pyomo_smc.cli import paths
from pyomo_smc.cli.model_file import load_model
from pyomo_smc.cli.streams import stdout_diverted
from pyomo_smc.errors import OptionError
from pyomo_smc.formats.text import unpacked


def load(arguments: Namespace, outputs: Sequence[Path] = ()) -> Any:
    """Load the problem, and make sure that the outputs can be written without harming it."""
    if arguments.scenarios:
        return _load_scenarios(arguments, outputs)
    file, data = arguments.file, arguments.data
    if unpacked(file).suffix.lower() == ".lp":
        raise OptionError(
            f"'{file}' holds one scenario. Name a file for each, as in "
            "--scenarios FILE... --first-stage PATTERN..."
        )
    siblings = [path for path in (arguments.time, arguments.stoch) if path is not None]
    is_python = file.suffix.lower() == ".py"
    if is_python and siblings:
        raise OptionError("--time and --stoch belong to an SMPS core file, not to a .py model.")
    if data and not is_python:
        raise OptionError(
            f"Unexpected argument '{data[0]}': only a .py model takes a data file, after it. "
            "Name SMPS time and stoch files with --time and --stoch."
        )
    for path in data:
        if path.suffix.lower() != ".dat":
            raise OptionError(f"Unexpected argument '{path}': a data file's name ends in .dat.")
    named = [file, *data, *siblings]
    _check_paths(named, outputs)

    # Relative paths must keep their meaning, even if the model's code changes directory.
    with stdout_diverted(), chdir("."), paths.files_read() as read:
        if is_python:
            model = load_model(file, data)
        else:
            model = read_smps(file, arguments.time, arguments.stoch)
    paths.require_apart(outputs, read)
    return model


def _load_scenarios(arguments: Namespace, outputs: Sequence[Path]) -> Any:
    files = arguments.scenarios
    _check_paths(files, outputs)
    paths.require_distinct(files)
    # A scenario is called by its file's path, so that every message about it names the file.
    scenarios = {str(file): file for file in files}
    with stdout_diverted():
        return from_scenarios(read_lp, scenarios, arguments.first_stage, arguments.probabilities)


def _check_paths(inputs: Sequence[Path], outputs: Sequence[Path]) -> None:
    for path in inputs:
        paths.require_readable(path)
    paths.require_writable(outputs)
    paths.require_apart(outputs, inputs)
