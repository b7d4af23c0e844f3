"""scikit-learn's own tests of the classes that ours replace."""

import pytest

from . import upstream

pytestmark = [
    pytest.mark.slow,
    pytest.mark.subprocess,
    pytest.mark.skipif(
        not (upstream.ROOT / "tests").exists(), reason="This scikit-learn ships no tests"
    ),
]

#: The tests that may fail, by the reason. The manual lists these differences.
DIFFERENCES = {
    "Every solver takes sparse data, so none raises.": "sparse_pca_solver_error",
    "The automatic choice is our own, and is in svd_solver_.": "pca_svd_solver_auto",
    "It asks 14 digits of the randomized solver.": "singular_values_expected",
    "X is never overwritten, even with copy_X=False.": "inplace_data_preprocessing",
    "alpha_per_target works with folds too.": "ridge_cv_individual_penalties",
    "Solver names mean 'auto', so none has limits, a dtype, a seed or an error of its own.": """
        check_solver_option large_sparse_matrix liblinear_with_large_values dtype_match
        liblinear_multiclass_raises liblinear_dual_random_state logistic_cv tags
        lr_liblinear_warning""",
    "The warning of max_iter has its own words.": "max_iter newton_cholesky_fallback_to_lbfgs",
    "The steps differ: they start from the best intercept, and are inexact.": """
        zero_max_iter warm_start_newton_solver""",
    "No parameter is deprecated.": """
        penalty_deprecated C_deprecated liblinear_deprecated dual_deprecated
        intercept_scaling_deprecated logisticregression_warns_with_n_jobs
        ridge_store_cv_values_deprecated ridge_cv_values_deprecated multi_class_deprecated""",
    "Callbacks run under every solver name, and get no metadata but the weights.": """
        logistic_regression_callback_support logistic_regression_callback_support_warning
        logistic_regression_callback_metadata
        logistic_regression_passing_params_without_enabling_metadata_routing""",
    "A multi_class, of scikit-learn 1.6, that differs from 'auto' is refused.": """
        multinomial_binary multinomial_binary_probabilities n_iter sample_weight_not_modified""",
    "They use scikit-learn's private functions.": """
        logistic_cv_multinomial_score logreg_predict_proba_multinomial""",
}
MAY_FAIL = {f"test_{name}" for names in DIFFERENCES.values() for name in names.split()}


def outcomes_of(names, keywords, folder):
    """Run some of its modules, in which only known differences may fail."""
    outcomes = upstream.run(names, f"not array_api and {keywords}", folder)
    outcomes = [outcome for outcome in outcomes if "has only an L2 penalty" not in outcome.message]
    failed = [outcome.name for outcome in outcomes if not outcome.passed]
    assert [name for name in failed if name.partition("[")[0] not in MAY_FAIL] == []
    return outcomes


def share_passed(outcomes, *modules):
    group = [outcome for outcome in outcomes if outcome.module in modules]
    assert {outcome.module for outcome in group} == set(modules)
    print(modules, sum(outcome.passed for outcome in group), "of", len(group))
    return sum(outcome.passed for outcome in group) / len(group)


def test_decompositions_and_least_squares(tmp_path):
    names = [
        f"decomposition/tests/test_{n}.py" for n in ("pca", "incremental_pca", "truncated_svd")
    ]
    # The other tests of test_base.py are of scikit-learn's private helpers.
    regression = "linear_regression or test_raises_value or test_fit_intercept or inplace"
    keywords = f"(not test_base.py or {regression})"
    outcomes = outcomes_of([*names, "linear_model/tests/test_base.py"], keywords, tmp_path)
    assert share_passed(outcomes, "test_pca", "test_truncated_svd") >= 0.95
    assert share_passed(outcomes, "test_incremental_pca") >= 0.95
    assert share_passed(outcomes, "test_base") >= 0.95


def test_searches_and_classifiers(tmp_path):
    names = [f"linear_model/tests/test_{name}.py" for name in ("ridge", "logistic")]
    outcomes = outcomes_of(names, "not l1 and not elastic", tmp_path)
    assert share_passed(outcomes, "test_ridge") >= 0.9
    assert share_passed(outcomes, "test_logistic") > 0.5
