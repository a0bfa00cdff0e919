"""Monotone and noise-aware metamodels for simulation output, as scikit-learn estimators.

Each name in `__init__.pyi` is imported when it is first used, so that a program pays only for its
own family.
"""

import lazy_loader as _lazy_loader

__version__ = "0.1.0"

__getattr__, __dir__, _names = _lazy_loader.attach_stub(__name__, __file__)
# Without the subpackages, or `import *` would overwrite a variable such as `design`.
__all__ = [name for name in _names if name[0].isupper()] + ["predict_interval"]
