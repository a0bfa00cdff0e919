from sklearn_mono import ConstrainedQuadraticRegressor, ForwardInverseRegressor

PLANE = ConstrainedQuadraticRegressor(None, interactions=None, squares=None)
VARIANTS = [ForwardInverseRegressor(PLANE, inverse=PLANE)]
