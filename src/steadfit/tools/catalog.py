"""The list of tools, from which the command and the app are made."""

from steadfit.tools.calibrate.tool import COMFA, PLS
from steadfit.tools.fit.tool import COMPARE, FIT, MODELS
from steadfit.tools.invert.tool import CONTIN, INVERT
from steadfit.tools.predict import PREDICT
from steadfit.tools.read import READ
from steadfit.tools.signals.tool import SIMULATE, SPECTRUM

TOOLS = [FIT, COMPARE, MODELS, READ, PREDICT, INVERT, CONTIN, PLS, COMFA, SIMULATE, SPECTRUM]
