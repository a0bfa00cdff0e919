from sklearn_mono import MonotoneGPRegressor, StochasticKrigingRegressor

VARIANTS = [
    StochasticKrigingRegressor("constant", kernel="matern52", n_restarts=0),
    MonotoneGPRegressor(hyperprior="chi2", n_particles=4),
    StochasticKrigingRegressor(family="poisson", kernel="matern52", n_restarts=0),
]
