from sklearn_mono import IsotonicPartialOrderRegressor

VARIANTS = [IsotonicPartialOrderRegressor(covariance="shrunk", interpolation="lower")]
