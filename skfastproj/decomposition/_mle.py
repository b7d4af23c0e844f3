"""Minka's estimate of the dimension: "Automatic choice of dimensionality for PCA"."""

import numpy as np
from scipy.special import gammaln

from .._utils.typing import Array


def most_likely_dimension(variances: Array, n_samples: int, negligible: float) -> int:
    """Return the rank of greatest evidence, by Laplace's approximation.

    Variances below the share `negligible` of the largest count as zero.
    """
    d, n = len(variances), n_samples
    if d < 2 or not variances[0]:
        return min(d, 1)
    lam = variances / variances[0]
    ranks = np.arange(1, min(d, np.sum(lam > negligible) + 1))
    noise = np.maximum(np.cumsum(lam[::-1])[::-1][ranks] / (d - ranks), negligible)
    n_parameters = d * ranks - ranks * (ranks + 1) / 2

    def sum_of_logs(differences: Array) -> float:
        return float(np.log(np.maximum(differences, negligible)).sum())

    # The log-determinant of the Hessian has a term for each pair i < j with i < rank.
    gaps = np.cumsum([sum_of_logs(lam[k - 1] - lam[k:]) for k in ranks])
    kept = np.cumsum([sum_of_logs(1 / lam[k - 1] - 1 / lam[: k - 1]) for k in ranks])
    dropped = [
        (d - k) * sum_of_logs(1 / v - 1 / lam[:k]) for k, v in zip(ranks, noise, strict=True)
    ]
    hessian = gaps + kept + dropped + n_parameters * np.log(n)

    halves = (d - ranks + 1) / 2
    prior = np.cumsum(gammaln(halves) - halves * np.log(np.pi) - np.log(2))
    likelihood = -n / 2 * (np.cumsum(np.log(lam[ranks - 1])) + (d - ranks) * np.log(noise))
    volume = (n_parameters + ranks) / 2 * np.log(2 * np.pi) - hessian / 2 - ranks / 2 * np.log(n)
    return int(ranks[np.argmax(prior + likelihood + volume)])
