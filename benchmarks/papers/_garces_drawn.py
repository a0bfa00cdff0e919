"""Studies drawn from the coefficients that Garces et al. (2021) print. They are not their data."""

import numpy as np
from scipy import optimize, special

from benchmarks.papers._report import Table, beside, estimate, holds, root_mean_square
from sklearn_mono import CountRegressor, FiniteMixtureGLM, HeteroskedasticProbit
from sklearn_mono.datasets import make_repair_shift

POINTS = make_repair_shift(n_replications=1).data  # their factorial, coded as they code it
TERMS = np.c_[np.ones(len(POINTS)), POINTS]
CLASSES = np.array(
    [
        [22.981, -2.607, 0.177, -1.833, -1.779, -0.064, -1.408, -0.349],
        [22.405, 0.385, -0.069, -0.194, -1.891, 0.007, -0.191, 0.075],
        [23.234, -0.952, 1.140, -1.066, -2.789, -0.228, -1.158, -0.738],
    ]
)
SCALE = 0.04  # of each class. It is not printed, but this gives the printed log-likelihood.
PROBIT = [1.2041, -0.8926, -0.1523, -0.7843, -0.8402, -0.0772, -0.2634, 0.0352]
UNEVEN_PROBIT = [0.8818, -0.4215, -0.0361, -0.2456, -0.7586, -0.0441, -0.0961, 0.0038]
COM_POISSON = [15.8125, 0.0219, 0.0813, 0.1765, -2.0633, 0.0064, -0.2760, -0.0165]
DISPERSION = 0.0932  # the reciprocal of its exponent
NEAR = 0.1  # an RMSE of coefficients; those of two classes differ by 0.7 or more
LEVEL = 0.05


def mostly(statement, outcomes):
    evidence = f"In {np.count_nonzero(outcomes)} of {len(outcomes)} draws"
    return holds(statement, np.mean(outcomes) > 0.5, evidence)


def choices(y, sizes):
    """Find the numbers of classes that BIC chooses, alone and with the guard."""
    model = FiniteMixtureGLM(sizes, random_state=0).fit(POINTS, y)
    return sizes[model.selection_["bic"].argmin()], model.n_components_


def classes(rng, sizes):
    means = TERMS @ CLASSES.T
    noise = rng.normal(0, SCALE, len(TERMS))
    y = means[np.arange(len(TERMS)), rng.permutation(len(TERMS)) % 3] + noise
    model = FiniteMixtureGLM(3, random_state=0).fit(POINTS, y)
    gaps = np.mean((np.c_[model.intercept_, model.coef_][:, None] - CLASSES) ** 2, axis=2)
    error = np.sqrt(gaps[optimize.linear_sum_assignment(gaps)].mean())
    return model.log_likelihood_, error, *choices(y, sizes), *choices(means[:, 0] + noise, sizes)


def chance_of_success(scale_coef):
    return special.ndtr(TERMS @ UNEVEN_PROBIT / np.exp(POINTS @ scale_coef))


def implied_scale():
    """Find the unprinted scale model: that which comes nearest to their plain probit."""
    plain = special.ndtr(TERMS @ PROBIT)

    def divergence(scale_coef):
        chance = chance_of_success(scale_coef)
        return np.sum(special.rel_entr(chance, plain) + special.rel_entr(1 - chance, 1 - plain))

    return optimize.minimize(divergence, np.zeros(POINTS.shape[1])).x


def uneven_scale(rng, scale_coef, n_replications):
    X = np.repeat(POINTS, n_replications, axis=0)
    y = rng.binomial(1, np.repeat(chance_of_success(scale_coef), n_replications))
    model = HeteroskedasticProbit(alpha=0).fit(X, y)
    table, test = model.summary(), model.lr_test()
    truth = np.r_[UNEVEN_PROBIT, scale_coef]
    return test.statistic, test.pvalue, np.mean((table.lower <= truth) & (truth <= table.upper))


def dispersion(rng):
    counts = np.arange(20)
    logs = np.outer(TERMS @ COM_POISSON, counts) - special.gammaln(counts + 1) / DISPERSION
    y = np.concatenate([rng.choice(counts, 200, p=p) for p in special.softmax(logs, axis=1)])
    model = CountRegressor("com_poisson").fit(np.repeat(POINTS, 200, axis=0), y)
    return 1 / model.dispersion_, root_mean_square(model.coef_ - COM_POISSON[1:])


def drawn_study(n_draws, sizes):
    rng, scale_coef = np.random.default_rng(0), implied_scale()

    def draws(study, *arguments):
        return np.transpose([study(rng, *arguments) for _ in range(n_draws)])

    def median(values):
        return estimate(values, np.median)

    def found(number, alone, guarded):
        return f"{np.sum(alone == number)}, and {np.sum(guarded == number)} with our guard"

    likelihood, error, *chosen = draws(classes, sizes)
    ratio, few_pvalues, _ = draws(uneven_scale, scale_coef, 25)
    _, pvalues, covered = draws(uneven_scale, scale_coef, 200)
    dispersions, count_error = draws(dispersion)
    return Table(
        "Studies drawn from the published coefficients",
        f"These {n_draws} studies are drawn from the fitted models, and are not the published "
        f"data. The three classes get equal shares and a deviation of {SCALE}, which gives about "
        "the published likelihood. The uneven probit gets the scale that brings it nearest to the "
        "published plain one. Figures other than counts and shares are medians.",
        ["Drawn from", "Figure", "Ours"],
        [
            ["Three classes", "Log-likelihood", beside(median(likelihood), 54.68)],
            ["", "RMSE of the coefficients", median(error)],
            ["", "Draws in which BIC chooses three", found(3, *chosen[:2])],
            ["One class", "Draws in which BIC chooses one", found(1, *chosen[2:])],
            ["Uneven probit", "Likelihood ratio, on 1,200 runs", beside(median(ratio), 18.8)],
            ["", "Coefficients within their 95% intervals, on 9,600", estimate(covered)],
            ["COM-Poisson", "Dispersion", beside(median(dispersions), DISPERSION)],
            ["", "RMSE of the effects", median(count_error)],
        ],
        [
            mostly(f"We recover the classes, to an RMSE of {NEAR}.", error < NEAR),
            mostly("The test finds the uneven scale in 1,200 runs.", few_pvalues < LEVEL),
            mostly("It does so in all 9,600.", pvalues < LEVEL),
            mostly("We recover the dispersion, to 5%.", abs(dispersions / DISPERSION - 1) < 0.05),
        ],
    )
