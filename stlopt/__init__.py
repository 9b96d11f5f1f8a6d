"""Control and monitoring from Signal Temporal Logic. See docs/api.md."""

from stlopt._version import __version__
from stlopt.agm.backend import AGM
from stlopt.errors import StloptError
from stlopt.io.problem_file import load
from stlopt.io.solution_file import load_solution, save
from stlopt.methods import solve
from stlopt.milp.backend import MILP
from stlopt.model.catalog import LinearSystem, double_integrator, single_integrator, unicycle
from stlopt.model.method import Method, Plan
from stlopt.model.problem import Problem
from stlopt.model.solution import Solution
from stlopt.model.system import System
from stlopt.semantics.scoring import robustness, robustness_trace, satisfies
from stlopt.smooth.backend import Smooth
from stlopt.spec.expr import cos, exp, log, sin, sqrt, tan, variables
from stlopt.spec.formula import Formula, all_of, always, any_of, eventually
from stlopt.spec.parser import parse
from stlopt.spec.regions import ball, box
