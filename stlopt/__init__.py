from stlopt.errors import *
from stlopt.io.problem_file import load
from stlopt.semantics.scoring import *
from stlopt.spec.formula import always, eventually
from stlopt.spec.parser import parse
