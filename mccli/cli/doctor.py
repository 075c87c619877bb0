"""`mccli doctor`."""

from typing import Annotated

import typer

from mccli import jobs
from mccli.cli.common import Result, command


@command
def doctor(
    compile_: Annotated[
        bool, typer.Option("--compile/--no-compile", help="Run made-up jobs that use every kernel.")
    ] = True,
) -> Result:
    """Show versions, the CPU, threads and caches, and compile the kernels.

    Run it once after installing, so that the first real job does not wait for the compiler.

    Example:
      mccli doctor
    """
    return Result(jobs.diagnose(compile_))
