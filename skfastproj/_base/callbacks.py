"""scikit-learn's callbacks, in the versions that have them."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

try:
    from sklearn.callback import CallbackSupportMixin, with_callbacks
except ImportError:

    class CallbackSupportMixin:  # type: ignore[no-redef]
        """Adds nothing."""

    def with_callbacks(method: Any) -> Any:
        """Return the method as it is."""
        return method


__all__ = ["CallbackSupportMixin", "reported_steps", "with_callbacks"]

#: Takes a way to the fitted attributes after a step, and tells whether to stop.
Report = Callable[[Callable[[], dict[str, Any]]], bool]


@contextlib.contextmanager
def reported_steps(estimator: Any, max_steps: int, **data: Any) -> Iterator[Report]:
    """Run a fit as a task for the estimator's callbacks, with a subtask for each step.

    As with scikit-learn's L-BFGS, a last subtask only finds that no step is left.
    """
    if not getattr(estimator, "_skl_callbacks", None):
        yield lambda _: False
        return
    fit = estimator._init_callback_context(max_subtasks=max_steps + 1)
    fit.call_on_fit_task_begin(estimator=estimator, **data)
    step = fit.subcontext(task_name="newton-iter")
    step.call_on_fit_task_begin(estimator=estimator, **data)

    def report(attributes: Callable[[], dict[str, Any]]) -> bool:
        nonlocal step
        hooks = {"estimator": estimator, "reconstruction_attributes": attributes, **data}
        must_stop = step.call_on_fit_task_end(**hooks)
        step = fit.subcontext(task_name="newton-iter")
        step.call_on_fit_task_begin(**hooks)
        return bool(must_stop)

    yield report
    step.call_on_fit_task_end(estimator=estimator, **data)
    fit.call_on_fit_task_end(estimator=estimator, reconstruction_attributes={}, **data)
