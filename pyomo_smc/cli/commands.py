"""The commands. Each returns whether it did all that was asked."""

from argparse import Namespace
from contextlib import ExitStack, nullcontext
from pathlib import Path
from typing import Any

from pyomo_smc import load_policy, write_smps
from pyomo_smc.cli import paths, results
from pyomo_smc.cli.arguments import solver_options
from pyomo_smc.cli.loading import load
from pyomo_smc.cli.overview import overview
from pyomo_smc.cli.page import write_page
from pyomo_smc.cli.pictures import require_matplotlib
from pyomo_smc.cli.scheduler import connected
from pyomo_smc.cli.streams import show, stdout_diverted, tell
from pyomo_smc.errors import OptionError
from pyomo_smc.formats.mps.extensive import write_extensive
from pyomo_smc.lp.precompiling import compile_kernels
from pyomo_smc.modeling.compiler.compiled import compile_model
from pyomo_smc.modeling.solver.pipeline import Finished, solve_model
from pyomo_smc.options.declarations import Options
from pyomo_smc.options.reading import solve_options


def solve(arguments: Namespace) -> bool:
    """Solve the problem, print the result, and write the plan, policy and page that are wanted."""
    given = solver_options(arguments)
    options = solve_options(given)
    if arguments.report is not None:
        require_matplotlib()
    named = (arguments.output, arguments.report, *given.values())
    outputs = [path for path in named if isinstance(path, Path)]
    if arguments.policy is not None:
        # Only a newer policy may replace it.
        paths.require_apart(outputs, [arguments.policy])
        options = options.changed(policy=load_policy(arguments.policy))
    model = load(arguments, [*outputs, *filter(None, [arguments.save_policy])])
    if arguments.save_policy is not None and compile_model(model).horizon is None:
        raise OptionError(
            "--save-policy is for a problem with more than two stages. This one's plan is its "
            "first-stage values, which --output writes."
        )
    with connected(arguments.scheduler) as client:
        options = options.changed(executor=client)
        with stdout_diverted() if arguments.json else nullcontext():
            finished = solve_model(model, options)
        # Each is written even if another cannot be, and the last one here first.
        with ExitStack() as outlets:
            outlets.callback(_write_report, arguments, model, finished, options)
            outlets.callback(_deliver, arguments, finished)
            outlets.callback(_save_policy, arguments.save_policy, finished)
    return finished.report.converged


def _write_report(arguments: Namespace, model: Any, finished: Finished, options: Options) -> None:
    if arguments.report is not None:
        with stdout_diverted():
            write_page(arguments, model, finished, options)


def _save_policy(path: Path | None, finished: Finished) -> None:
    if path is None:
        return
    if finished.report.policy is None:
        tell(f"there is no policy, so '{path}' was not written.")
    else:
        finished.report.policy.save(path)


def _deliver(arguments: Namespace, finished: Finished) -> None:
    report, plan = finished.report, arguments.output
    if arguments.json and not report.converged:
        tell(f"not optimal ({report.termination}). {report.message}")
    # Neither a full disk nor a closed pipe may lose both copies of the result.
    try:
        if plan is not None and finished.decision is None:
            tell(f"there is no decision, so '{plan}' was not written.")
        elif plan is not None:
            results.write_plan(report, plan)
    finally:
        show(results.as_json(report) if arguments.json else results.summary(report))


def info(arguments: Namespace) -> bool:
    """Print the problem's sizes."""
    show(overview(compile_model(load(arguments))))
    return True


def convert(arguments: Namespace) -> bool:
    """Write the problem in the format that the output's name asks for."""
    output, sampling = arguments.output, solver_options(arguments)
    if output.suffix.lower() == ".mps":
        written = [output]
        write_extensive(load(arguments, written), output, **sampling)
    elif output.suffix == ".cor":
        written = [output.with_suffix(suffix) for suffix in (".cor", ".tim", ".sto")]
        write_smps(load(arguments, written), output.with_suffix(""), **sampling)
    else:
        raise OptionError(
            f"Cannot tell the format of '{output}'. End the name in .cor for SMPS, "
            "or in .mps for the extensive form."
        )
    show(f"Wrote {', '.join(map(str, written))}.")
    return True


def compile_all(_: Namespace) -> bool:
    """Compile every kernel into the cache, and say where each is kept."""
    for kernel in compile_kernels(lambda purpose: tell(f"compiling the kernel for {purpose}.")):
        if kernel.folder is None:
            tell(
                f"the kernel for {kernel.purpose} was not saved, since "
                f"{kernel.failure or 'its files were removed'}. Set NUMBA_CACHE_DIR to a folder "
                "with room that you can write to, both now and when you solve."
            )
            return False
        show(f"The kernel for {kernel.purpose} is in '{kernel.folder}'.")
    return True
