from sklearn_mono import ConstrainedBasisRegressor, ConstrainedQuadraticRegressor

VARIANTS = [
    ConstrainedQuadraticRegressor(alpha="auto", out_of_bounds="clip"),
    ConstrainedBasisRegressor("auto"),
]
