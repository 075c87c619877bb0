"""LLFMC (Ji, Tan, Chi and Xu): factorisation with a penalty on the differences between neighbouring rows."""

from dataclasses import replace

from mccli.methods.llfmc.fitting import Fitter
from mccli.methods.llfmc.search import Search
from mccli.methods.llfmc.settings import LlfmcSettings
from mccli.methods.method import Fit, Method
from mccli.methods.problem import Problem
from mccli.methods.tuning import Tuner
from mccli.model import Groups


def _fit(problem: Problem, settings: LlfmcSettings) -> Fit:
    fitter = Fitter(problem, settings)
    tuner = Tuner(problem, fitter)
    search = Search(problem, settings, fitter, tuner)
    plain_error = search.run()
    fit = tuner.finish(search.untuned())
    solution = fit.solution
    groups = tuple(
        Groups("subgroup", side, codes, tuple(map(str, range(1, codes.max() + 2))))
        for side, codes in enumerate(solution.state["subgroups"])
    )
    without_graph = None if plain_error is None else plain_error * problem.unit
    details = solution.details | {"valid_rmse_without_graph": without_graph}
    return replace(fit, solution=replace(solution, details=details), groups=groups)


METHOD = Method(_fit, side=("user_graph", "item_graph"), entry_bytes=12, factor_bytes=160)
