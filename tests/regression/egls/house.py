from sklearn_mono import EGLSRegressor

VARIANTS = [EGLSRegressor("shrunk", std_errors="jackknife"), EGLSRegressor("identity")]
