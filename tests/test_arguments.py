"""Whatever a public function is given, it works or raises a StloptError."""

import inspect
import io
import pickle

import control
import numpy as np
import pytest
from matplotlib import pyplot

import stlopt as stl

X, T = stl.variables("x t")
P, SPAN, LOG = X > 0, {"x": (0, 9)}, {"x": [1.0, 2.0]}
SYSTEM = stl.single_integrator(SPAN, speed=1)
PROBLEM = stl.Problem(SYSTEM, "F[0,2] x > 1", [0])
PLAN = stl.replay(PROBLEM, [1, 1])


class Still:
    name = "still"

    def plan(self, problem, start=None):
        return stl.Plan(inputs=np.ones((1, 2)))


GOOD = {
    **dict.fromkeys(("always", "eventually", "historically", "once"), (P,)),
    **dict.fromkeys(("previously", "next_step", "rise", "fall"), (P,)),
    **dict.fromkeys(("sqrt", "exp", "log", "sin", "cos", "tan", "tanh", "norm"), (X,)),
    **dict.fromkeys(("all_of", "any_of"), ([P],)),
    **dict.fromkeys(("atan2", "minimum", "maximum"), (X, 1)),
    **dict.fromkeys(("robustness", "robustness_trace", "satisfies", "monitor"), (P, LOG)),
    **dict.fromkeys(("AGM", "MILP", "Smooth", "PlainAGM", "PlainMILP", "PlainSmooth"), ()),
    **dict.fromkeys(("plot_plan", "plot_history"), (PLAN,)),
    **{"clip": (X, 0, 1), "variables": ("x",), "parse": ("x > 0",), "Schedule": ([1],)},
    **{"ball": ("A", {"x": 0}, 1), "polytope": ("A", ["x"], [[1]], [1]), "Probability": ()},
    **{"polygon": ("A", ("x", "y"), [(0, 0), (1, 0), (0, 1)]), "Maximize": ("gmsr",)},
    **{"System": (SPAN, {"u": (0, 1)}, {"x": "u"}), "LinearSystem": (1, 1), "team": (SYSTEM, 2)},
    **{"Problem": (SYSTEM, "F[0,2] x > 1", [0]), "solve": (PROBLEM, Still()), "load": ("paper3",)},
    **{"replay": (PROBLEM, [1, 1]), "compare": (PROBLEM, [Still()]), "Controller": (PROBLEM,)},
    **{"save": (PLAN, "a.json"), "load_solution": ("a.json",), "export": (PROBLEM, "a.lp")},
    **{"Monitor": (P,), "check": (P, [LOG]), "load_requirements": ("a.stl",)},
    **{"disturb": (PLAN, [0.1]), "plot_signal": (PLAN, "x"), "verify": (PROBLEM, PLAN)},
    **{"plot_scores": (None,), "plot_failures": (None,), "plot_conjunctions": ([None],)},
    "box": ("A", {"x": (0, 1)}),
    "single_integrator": (SPAN, {"speed": 1}),
    "double_integrator": (SPAN, {"speed": 1, "acceleration": 1}),
    "unicycle": (dict.fromkeys("xyvw", (0, 1)),),
}
BY_KEYWORD = ("box", "single_integrator", "double_integrator", "unicycle")
METHODS = [
    *((each, (P,)) for each in (P.until, P.since, P.unless, P.implies, P.iff, P.xor)),
    *((P.named, ("A",)), ((P & P).weighted, ([1, 2],)), (PROBLEM.simulate, (np.ones((1, 2)),))),
    (stl.Monitor(P).update, ({"x": 1},)),
    (stl.Controller(PROBLEM, Still()).step, (None,)),
    (stl.System.from_control, (control.ss(1, 1, 1, 0, dt=1),)),
]
WRONG = [None, "?", -1.5, 7, [None], {"x": None}, {1: 2}, object(), (1, 2, 3), np.ones((2, 2)), P]


def foreign_errors(function, args, keywords):
    signature, found = inspect.signature(function), []
    places = [*range(len(args)), *keywords, "no_such_argument"]
    optional = list(signature.parameters.values())[len(args) :]
    places += [each.name for each in optional if each.default is not each.empty]
    for place in places:
        for wrong in WRONG:
            changed = [wrong if index == place else each for index, each in enumerate(args)]
            try:
                function(*changed, **keywords | ({place: wrong} if isinstance(place, str) else {}))
            except stl.StloptError:
                continue
            except Exception as error:
                found.append(f"{place} = {wrong!r:.20}: {error!r:.90}")
    return found


@pytest.fixture(autouse=True)
def _apart(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.stdin", io.StringIO())
    (tmp_path / "a.stl").write_text("up := x[t] > 0")
    yield
    pyplot.close("all")


def test_every_public_function_is_tried():
    results = {"Formula", "Method", "Plan", "Semantics", "Solution", "StloptError", "__version__"}
    assert set(stl.__all__) - results - GOOD.keys() == set()


@pytest.mark.parametrize("name", GOOD)
def test_a_wrong_argument_to_a_function_raises_our_error(name):
    *args, keywords = GOOD[name] if name in BY_KEYWORD else (*GOOD[name], {})
    assert foreign_errors(getattr(stl, name), args, keywords) == []


@pytest.mark.parametrize(("method", "args"), METHODS)
def test_a_wrong_argument_to_a_method_raises_our_error(method, args):
    assert foreign_errors(method, args, {}) == []


def test_the_error_names_the_argument_and_what_it_must_be():
    with pytest.raises(stl.StloptError, match=r"always: window must be \(a whole number, a whole"):
        stl.always(P, 5)
    with pytest.raises(stl.StloptError, match="not a Comparison; write its .table"):
        stl.save(stl.compare(PROBLEM, [Still()]), "a.json")
    assert pickle.loads(pickle.dumps(stl.solve)) is stl.solve


def test_a_bug_in_a_method_of_the_user_is_not_disguised():
    class Broken(Still):
        def plan(self, problem):
            return {}["inputs"]

    with pytest.raises(KeyError):
        stl.solve(PROBLEM, Broken())
