"""Binary regression with a model of the latent scale."""

from sklearn_mono.regression._probit._estimator import HeteroskedasticProbit

__all__ = ["HeteroskedasticProbit"]
