"""Which cases of the costliest tests run when. CONTRIBUTING.md describes the tiers.

A key is a test's file and name, each without `test_`. A pattern must match the whole of a case's id, as pytest prints
it between brackets. .ci/run runs at least one case of every test, and a simulation runs at its full size or not at all.
"""

import re

ALL = ".*"
SLOW = {
    "analyze::a_wild_region_gets_a_plan": ALL,
    "analyze::a_small_table_is_still_searched_or_the_conclusion_says_not": ALL,
    "analyze::splits_and_predictions_come_from_participants": ALL,
    "boundaries::a_search_cut_short_says_what_would_help": ALL,
    "boxes::against_enumeration": r"\d+-highs",
    "boxes::no_bound_and_no_row_removes_a_rule_and_each_row_is_exact": "[^1]",
    "boxes::with_many_boxes_against_every_line": "[^0]",
    "breakeven::no_abstention_never_breaks_even": ALL,
    "boxes::collinear_columns_against_the_boundary_search": ALL,
    "carried_rows::against_enumeration": r"\d+-(flow-stumps|boxes)",
    "check::a_damaged_file_fails_with_its_cause": ALL,
    "cli::analyze_and_the_check_of_fit": ALL,
    "collection::every_stored_rule": r".*-\d{4,}-.*",
    "dimensions::each_pairing_is_a_row_with_its_work_and_its_files": ALL,
    "dimensions::files_that_were_not_kept_are_warned_of_and_can_be_made": ALL,
    "dimensions::the_report_has_spread_ratio_latex_and_pdf": ALL,
    "docs::python_examples": r"(decisions|extending|boundaries|boxes|branch-and-price)\.md",
    "estimator::the_checks_of_scikit_learn": ALL,
    "extend::alone_the_bound_is_the_solvers_own": ALL,
    "gmeans::two_voronoi_cells": r"\d+-paper-.*",
    "gmeans::three_voronoi_cells_in_the_plane": "[^1]",
    "heavy_tails::seeded_wild_cases": "[3-9]",
    "hosts::analyze_takes_them_too": ALL,
    "kernel_cache::a_kernel_that_was_loaded_for_compiling_another_can_be_called": ALL,
    "kernel_cache::code_from_before_an_edit_never_runs": ALL,
    "linear::against_enumeration": r"\d+-site-scip",
    "many_terms::batches_takes_a_users_row": ALL,
    "many_terms::the_shortlist_against_every_line": "[^1]",
    "numba_releases::kernels_run_without_any_private_part": ALL,
    "report::pages_are_self_contained_and_escape_users_text": ALL,
    "storage::a_round_trip_changes_nothing": "gmeans|halfspace",
    "suites::a_contradiction_is_flagged": ALL,
    "suites::a_full_disk_is_one_line_and_loses_no_row": ALL,
    "worker::ctrl_c_keeps_the_incumbent": "gurobi|scip",
    "worker::overlapping_solves_in_threads": ALL,
    "suites::rows_report_and_export": ALL,
}
"""The cases that the README's command leaves out, besides those with the marker."""

SEEDS_IN_CI = {
    "arcs::every_omitted_bound_of_the_reduction_holds": 6,
    "boundaries::cells": 8,
    "boundaries::linear_rules": 12,
    "boxes::collinear_columns_against_the_boundary_search": 1,
    "boxes::no_bound_and_no_row_removes_a_rule_and_each_row_is_exact": 4,
    "covariates::sets_of_levels_against_enumeration": 4,
    "gmeans::three_voronoi_cells_in_the_plane": 2,
    "gmeans::three_voronoi_cells_on_a_line": 2,
    "heavy_tails::seeded_wild_cases": 6,
    "many_terms::by_site_against_enumeration": 2,
    "near_optimal::against_enumeration": 8,
    "tree_search::bisection_keeps_the_optimum": 16,
    "tree_search::speed_ups_keep_the_optimum": 12,
    "trees::exact_search": 20,
    "trees::flow": 8,
}
"""Seeds from this number up are exhaustive."""

CASES_IN_CI = {
    "arcs::they_conform": ".*-highs",
    "boundaries::every_solver_finishes_the_reduced_model_at_real_size": r".*\bhighs\b.*",
    "boxes::against_enumeration": r"0-(scip|gurobi)|1-.*",
    "boxes::at_real_size_it_agrees_with_the_boundary_search": ".*True",
    "boxes::it_conforms": "scip",
    "check::a_damaged_file_fails_with_its_cause": "highs",
    "comparisons::noise_is_rarely_called_a_win": r"\(2, 8, 3\)",
    "early_stops::solvers_conform": "pyomo:cplex_direct",
    "early_stops::the_check_catches_what_shows_only_at_an_early_stop": "Boastful.*",
    "linear::against_enumeration": r"0-.*-(highs|gurobi)|0-halfspace-scip|1-site-scip|1-halfspace-highs",
    "lopsided::noise_in_lopsided_designs_is_rarely_a_finding": "strata|clusters|a dominant row",
    "many_terms::the_perspective_relaxation_is_tighter": r"0\.0-highs|0\.5-(scip|gurobi)",
    "many_terms::they_conform": "batches-highs|perspective-gurobi",
    "meta_analysis::with_clusters_intervals_cover_and_noise_is_no_structure": "15-random",
    "permutation::a_solver_proves_the_same_optimum_and_takes_the_start": r".*('highs'\)|boxes.*|perspective.*)",
    "structure::noise_is_rarely_a_finding": "skewed noise.*|20 villages|13 studies",
    "trials::honest_effects_are_unbiased_and_cover": "40 unequal clusters",
}
"""Other cases are exhaustive."""


def tier(item):
    """The marker that these tables give a test, if any."""
    key = f"{item.path.stem.removeprefix('test_')}::{item.originalname.removeprefix('test_')}"
    callspec = getattr(item, "callspec", None)
    case = callspec.id if callspec else ""
    if key in SEEDS_IN_CI and callspec.params["seed"] >= SEEDS_IN_CI[key]:
        return "exhaustive"
    if not re.fullmatch(CASES_IN_CI.get(key, ALL), case):
        return "exhaustive"
    return "slow" if key in SLOW and re.fullmatch(SLOW[key], case) else None
