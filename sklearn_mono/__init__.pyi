from . import datasets as datasets
from . import design as design
from . import gaussian_process as gaussian_process
from . import inspection as inspection
from . import inverse as inverse
from . import isotonic as isotonic
from . import model_selection as model_selection
from . import multioutput as multioutput
from . import quadratic as quadratic
from . import regression as regression
from ._prediction.surrogate import predict_interval as predict_interval
from .gaussian_process import MonotoneGPClassifier as MonotoneGPClassifier
from .gaussian_process import MonotoneGPRegressor as MonotoneGPRegressor
from .gaussian_process import StochasticKrigingRegressor as StochasticKrigingRegressor
from .inverse import ForwardInverseRegressor as ForwardInverseRegressor
from .isotonic import IsotonicPartialOrderRegressor as IsotonicPartialOrderRegressor
from .multioutput import MultiOutputEmulator as MultiOutputEmulator
from .quadratic import BayesianQuadraticRegressor as BayesianQuadraticRegressor
from .quadratic import ConstrainedBasisRegressor as ConstrainedBasisRegressor
from .quadratic import ConstrainedQuadraticRegressor as ConstrainedQuadraticRegressor
from .regression import CountRegressor as CountRegressor
from .regression import EGLSRegressor as EGLSRegressor
from .regression import FiniteMixtureGLM as FiniteMixtureGLM
from .regression import HeteroskedasticProbit as HeteroskedasticProbit

__version__: str
