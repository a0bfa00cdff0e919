from sklearn_mono import ConstrainedBasisRegressor, ConstrainedQuadraticRegressor

VARIANTS = [
    ConstrainedQuadraticRegressor(alpha="auto", out_of_bounds="clip"),
    ConstrainedQuadraticRegressor(family="poisson", interactions=None, squares=None),
    ConstrainedBasisRegressor("auto"),
]
