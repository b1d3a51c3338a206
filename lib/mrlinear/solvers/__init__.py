"""The distributed solvers, one method a file."""

from typing import Any

from mrlinear.losses.smoothings import SMOOTHINGS
from mrlinear.maths.problem import Problem
from mrlinear.solvers.a2dm2 import GlobalA2dm2, LocalA2dm2
from mrlinear.solvers.admm import Admm
from mrlinear.solvers.admm_classic import ClassicAdmm
from mrlinear.solvers.base import AnySolver
from mrlinear.solvers.dbm import AveragingDbm, LineSearchDbm
from mrlinear.solvers.dsmlr import SHARDED_SOLVERS
from mrlinear.solvers.newton.hinges import HingeNewton
from mrlinear.solvers.newton.solver import Newton

SOLVERS: dict[str, type[AnySolver]] = {
    "admm": Admm,
    "admm-classic": ClassicAdmm,
    "a2dm2-global": GlobalA2dm2,
    "a2dm2-local": LocalA2dm2,
    "dbm-ave": AveragingDbm,
    "dbm-ls": LineSearchDbm,
    "newton": Newton,
}
ALL_SOLVERS: dict[str, Any] = {**SOLVERS, **SHARDED_SOLVERS}


def solver_class(name: str, problem: Problem) -> type[AnySolver]:
    return HingeNewton if name == "newton" and problem.loss_name in SMOOTHINGS else SOLVERS[name]
