"""Every method by name. A method's module is imported only when it is used."""

from importlib import import_module
from typing import TYPE_CHECKING

from mccli.errors import InputError

if TYPE_CHECKING:
    from mccli.methods.method import Method

SUMMARIES = {
    "bpmf": "Bayesian matrix factorisation by Gibbs sampling: the default for plain ratings.",
    "nnfn": "Nuclear norm minus Frobenius norm, in factored or proximal form.",
    "ais-impute": "Accelerated inexact Soft-Impute, for matrices, tensors and binary data.",
    "omic": "Orthogonal inductive matrix completion, with biases and communities as terms.",
    "aligned": "Aligned matrix completion of several domains that share their users.",
    "llfmc": "Factorisation with pairwise penalties on a graph, which finds subgroups.",
}


def find_method(name: str) -> "Method":
    """The `METHOD` of the module with that name."""
    if name not in SUMMARIES:
        raise InputError(f'There is no method "{name}".', f"Choose one of {', '.join(SUMMARIES)}.")
    return import_module(f"mccli.methods.{name.replace('-', '_')}").METHOD
