"""One file for each built-in semantics. Its line here registers it under its `name`."""

from stlopt.semantics.scores.agm import Means as Means
from stlopt.semantics.scores.boolean import Boolean as Boolean
from stlopt.semantics.scores.cumulative import Cumulative as Cumulative
from stlopt.semantics.scores.gilpin import Gilpin as Gilpin
from stlopt.semantics.scores.gmsr import GMSR as GMSR
from stlopt.semantics.scores.power import PowerMean as PowerMean
from stlopt.semantics.scores.smooth import LogSumExp as LogSumExp
from stlopt.semantics.scores.traditional import Traditional as Traditional
from stlopt.semantics.scores.varnai import Varnai as Varnai
