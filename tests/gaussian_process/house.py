from sklearn_mono import StochasticKrigingRegressor

VARIANTS = [StochasticKrigingRegressor("constant", kernel="matern52", n_restarts=0)]
