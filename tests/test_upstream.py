"""scikit-learn's own tests of the classes that ours replace."""

from pathlib import Path

import pytest
import sklearn

from . import upstream

FILES = [
    Path(sklearn.__file__).parent / name
    for name in (
        "decomposition/tests/test_pca.py",
        "decomposition/tests/test_incremental_pca.py",
        "decomposition/tests/test_truncated_svd.py",
        "linear_model/tests/test_base.py",
    )
]
# The other tests of test_base.py are of scikit-learn's private helpers.
REGRESSION = "linear_regression or test_raises_value or test_fit_intercept or inplace"
KEYWORDS = f"not array_api and (not test_base.py or {REGRESSION})"

#: The tests that may fail, and why. The manual lists these differences.
DIFFERENCES = {
    "test_sparse_pca_solver_error": "Every solver takes sparse data, so none raises.",
    "test_pca_svd_solver_auto": "The automatic choice is our own, and is in svd_solver_.",
    "test_singular_values_expected": "It asks 14 digits of the randomized solver.",
    "test_inplace_data_preprocessing": "X is never overwritten, even with copy_X=False.",
}


@pytest.mark.slow
@pytest.mark.subprocess
@pytest.mark.skipif(
    not any(path.parent.exists() for path in FILES), reason="This scikit-learn ships no tests"
)
def test_nineteen_in_twenty_pass_and_the_rest_are_known_differences(tmp_path):
    outcomes = upstream.run(FILES, KEYWORDS, tmp_path)
    failed = [outcome.name for outcome in outcomes if not outcome.passed]
    assert [name for name in failed if name.partition("[")[0] not in DIFFERENCES] == []
    for modules in {"test_pca", "test_truncated_svd"}, {"test_incremental_pca"}, {"test_base"}:
        group = [outcome for outcome in outcomes if outcome.module in modules]
        assert {outcome.module for outcome in group} == modules
        assert sum(outcome.passed for outcome in group) >= 0.95 * len(group)
