"""A plot of pairwise distortion."""

from typing import Any, Self

import numpy as np

from .._utils.constraints import NONE, check_parameters, instance_of, real
from .._utils.typing import Data, RandomStateLike
from ._pairwise import PairwiseDistortion, pairwise_distortion

_CONSTRAINTS = {
    "distortion": instance_of("the result of pairwise_distortion", PairwiseDistortion),
    "eps": real(0) | NONE,
}
_N_BINS = 60
# The errors of an exact map are rounding noise, which is not worth resolving.
_MIN_HALF_WIDTH = 1e-3


class DistortionDisplay:
    """A histogram of the errors in squared distances.

    Make one with `from_estimator`. It needs matplotlib, from the ``plot`` extra.

    Parameters
    ----------
    distortion : PairwiseDistortion
        The errors, from `pairwise_distortion`.
    name : str, default=None
        The label in the legend.

    Attributes
    ----------
    histogram_ : matplotlib.patches.StepPatch
        The outline of the histogram, which is a density.
    eps_lines_ : list of matplotlib.lines.Line2D
        The lines at ``±eps``; empty without `eps`.
    ax_ : matplotlib.axes.Axes
        The axes.
    figure_ : matplotlib.figure.Figure
        The figure.

    See Also
    --------
    pairwise_distortion : Measures the errors.

    Examples
    --------
    >>> import numpy as np
    >>> from matplotlib.figure import Figure
    >>> from skfastproj import CodeMatrixProjection
    >>> from skfastproj.diagnostics import DistortionDisplay
    >>> X = np.random.default_rng(0).normal(size=(50, 4000))
    >>> projection = CodeMatrixProjection(500, random_state=0).fit(X)
    >>> ax = Figure().subplots()
    >>> display = DistortionDisplay.from_estimator(projection, X, eps=0.1, ax=ax)
    >>> display.name
    'CodeMatrixProjection'
    """

    def __init__(self, distortion: PairwiseDistortion, *, name: str | None = None) -> None:
        self.distortion = distortion
        self.name = name

    def plot(
        self, ax: Any = None, *, name: str | None = None, eps: float | None = None, **kwargs: Any
    ) -> Self:
        """Draw the histogram.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Where to draw. None makes a new figure.
        name : str, default=None
            The label in the legend, in place of the display's own.
        eps : float, default=None
            An error to mark on both sides. The legend then gives the share within it.
        **kwargs : dict
            Passed to ``matplotlib.axes.Axes.stairs``.

        Returns
        -------
        DistortionDisplay
            This display, which holds the artists.
        """
        check_parameters("DistortionDisplay", _CONSTRAINTS, vars(self) | {"eps": eps})
        ax = _new_axes() if ax is None else ax
        errors = self.distortion.errors
        span = min(errors.min(), -_MIN_HALF_WIDTH), max(errors.max(), _MIN_HALF_WIDTH)
        density, edges = np.histogram(errors, _N_BINS, range=span, density=True)

        name = self.name if name is None else name
        label = f"RMS {self.distortion.rms:.2g}"
        if eps is not None:
            label += f", {self.distortion.coverage(eps):.1%} within {eps:g}"
        label = label if name is None else f"{name} ({label})"
        self.histogram_ = ax.stairs(density, edges, **{"label": label} | kwargs)
        limits = [] if eps is None else [-eps, eps]
        self.eps_lines_ = [ax.axvline(x, color="0.5", linestyle=":") for x in limits]
        ax.set(xlabel="Relative error of the squared distance", ylabel="Density of pairs")
        ax.margins(y=0.25)  # Room for the legend.
        ax.legend()
        self.ax_, self.figure_ = ax, ax.figure
        return self

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Data,
        *,
        n_pairs: int = 20_000,
        random_state: RandomStateLike = None,
        name: str | None = None,
        eps: float | None = None,
        ax: Any = None,
        **kwargs: Any,
    ) -> Self:
        """Measure a transformer's distortion, and draw it.

        Parameters
        ----------
        estimator : fitted transformer
            Any transformer or pipeline with numeric input and output.
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The data.
        n_pairs : int, default=20_000
            The number of pairs to draw; see `pairwise_distortion`.
        random_state : int, RandomState instance, Generator or None, default=None
            Chooses the pairs.
        name : str, default=None
            The label in the legend. None means the estimator's class name.
        eps : float, default=None
            An error to mark on both sides. The legend then gives the share within it.
        ax : matplotlib.axes.Axes, default=None
            Where to draw. None makes a new figure.
        **kwargs : dict
            Passed to ``matplotlib.axes.Axes.stairs``.

        Returns
        -------
        DistortionDisplay
            The display, which holds the errors and the artists.
        """
        distortion = pairwise_distortion(estimator, X, n_pairs=n_pairs, random_state=random_state)
        name = type(estimator).__name__ if name is None else name
        return cls(distortion, name=name).plot(ax, eps=eps, **kwargs)


def _new_axes() -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "DistortionDisplay needs matplotlib. Install it, or skfastproj's 'plot' extra."
        ) from error
    return plt.subplots()[1]
