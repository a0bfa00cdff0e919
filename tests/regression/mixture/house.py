from sklearn_mono import FiniteMixtureGLM

VARIANTS = [FiniteMixtureGLM([1, 2], family="poisson", latent_unit="design_point", n_init=1)]
