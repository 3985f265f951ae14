"""Which cases of the costliest tests run when. CONTRIBUTING.md describes the tiers.

A key is a test's file and name, each without `test_`. A pattern must match the whole of a case's id, as pytest prints
it between brackets. .ci/run runs at least one case of every test, and a simulation runs at its full size or not at all.
"""

import re

ALL = ".*"
SLOW = {
    "algorithms::an_endless_start_leaves_time_for_the_solver": ALL,
    "analyze::a_wild_region_gets_a_plan": ALL,
    "analyze::a_small_table_is_still_searched_or_the_conclusion_says_not": ALL,
    "analyze::splits_and_predictions_come_from_participants": ALL,
    "arms_of_trials::a_true_propensity_is_rarely_doubted": ALL,
    "arms_of_trials::several_arms_share_one_rule_from_the_command_too": ALL,
    "boundaries::a_search_cut_short_says_what_would_help": ALL,
    "boundaries::beyond_tractable_sizes_the_bound_is_still_real": ALL,
    "boundaries::a_search_cut_short_brackets_the_true_optimum": ALL,
    "boundaries::three_voronoi_cells_by_boxes_and_by_assignment_agree": "0",
    "bounds::trees": r"[6-9]|1\d",
    "bounds::trees_under_declared_constraints": "[4-9]",
    "bounds::linear_rules": "[3-9]-.*",
    "bounds::a_rule_just_worse_than_the_optimum_is_certified_only_within_the_gap": "halfspace-.*",
    "boxes::against_enumeration": r"\d+-highs",
    "boxes::no_bound_and_no_row_removes_a_rule_and_each_row_is_exact": ALL,
    "boxes::with_many_boxes_against_every_line": "[^0]",
    "boxes::collinear_columns_against_the_boundary_search": ALL,
    "breakeven::no_abstention_never_breaks_even": ALL,
    "breakeven::every_class": "problem2",
    "built::the_reduction_widens_for_a_constraint_it_does_not_know": ALL,
    "built::files_read_back_to_the_same_optimum": ".*-convex-.*",
    "carried_rows::against_enumeration": r"\d+-(flow-stumps|boxes|strong)",
    "carried_rows::a_big_m_does_not_loosen_its_row": ALL,
    "carried_rows::rows_that_cut_off_a_constant_rule_that_is_perfect_or_far_better_than_the_rest": ALL,
    "carried_rows::auto_takes_the_best_formulation_and_build_keeps_its_default": "problem[5-7]-.*",
    "cells_constraints::the_boundary_search_against_enumeration": ".*-1",
    "check::a_damaged_file_fails_with_its_cause": ALL,
    "cli::analyze_and_the_check_of_fit": ALL,
    "cli::fit_an_experiment": ALL,
    "collection::every_stored_rule": r".*-\d{3,}-.*",
    "comparison::the_figures_are_those_of_the_given_abstaining_rule": ALL,
    "conflict::rows_on_the_variables_of_flow_keep_their_meaning_without_a_limit": ALL,
    "conflict::a_single_variable_is_found_again_under_another_number": ALL,
    "dimensions::each_pairing_is_a_row_with_its_work_and_its_files": ALL,
    "dimensions::files_that_were_not_kept_are_warned_of_and_can_be_made": ALL,
    "dimensions::the_report_has_spread_ratio_latex_and_pdf": ALL,
    "dimensions::one_name_for_different_options_does_not_merge_them": ALL,
    "docs::python_examples": r"(decisions|extending|boundaries|boxes|branch-and-price)\.md",
    "docs::the_diagrams_are_what_their_script_draws_and_each_is_shown": ALL,
    "early_stops::a_native_stop_is_feasible_and_named": "pyomo:(appsi_cbc|highs)-.*",
    "estimator::the_checks_of_scikit_learn": ALL,
    "extend::alone_the_bound_is_the_solvers_own": ALL,
    "extrapolation::an_analysis_warns_when_it_predicts_but_not_of_its_own_folds": ALL,
    "fingerprint::it_is_the_same_in_another_process": ALL,
    "frontier::a_heuristic_is_marked_everywhere": ALL,
    "gmeans::two_voronoi_cells": r"\d+-paper-.*",
    "gmeans::three_voronoi_cells_in_the_plane": ALL,
    "heavy_tails::seeded_wild_cases": "[2-9]",
    "heavy_tails::numbers_that_cannot_support_the_gap_are_not_certified": ALL,
    "heavy_tails::a_full_model_is_rescaled_where_every_rule_scores_far_more_than_abstaining": ALL,
    "heavy_tails::a_leaf_that_holds_only_an_outlier_is_scored_exactly": ".*-(scip|gurobi)",
    "hosts::analyze_takes_them_too": ALL,
    "instance_tables::a_refuted_claim_is_no_proof": ALL,
    "instance_tables::bounds_from_the_librarys_search_are_not_ranked_as_a_solver_alone": ALL,
    "instance_tables::the_command_prints_the_table_and_no_heading_is_a_code_name": ALL,
    "instance_tables::an_algorithms_claim_alone_does_not_make_an_objective_the_optimum": ALL,
    "kernel_cache::a_kernel_that_was_loaded_for_compiling_another_can_be_called": ALL,
    "kernel_cache::code_from_before_an_edit_never_runs": ALL,
    "kernel_cache::a_full_disk": ALL,
    "limits::scip_on_a_machine_with_many_cores": ALL,
    "linear::against_enumeration": r"\d+-(site-scip|halfspace-highs)",
    "linear::the_printed_condition_is_the_rule": ALL,
    "lopsided::a_curved_baseline_with_a_small_arm_is_no_structure": ALL,
    "lopsided::noise_with_dominant_units_is_rarely_a_finding": ALL,
    "many_terms::batches_takes_a_users_row": ALL,
    "many_terms::the_shortlist_against_every_line": "[^1]",
    "many_terms::the_perspective_relaxation_is_tighter": ".*-highs",
    "meta_analysis::reml_agrees_with_pymare": ALL,
    "near_optimal::against_enumeration": "2",
    "numba_releases::kernels_run_without_any_private_part": ALL,
    "own_algorithms::unsuited_instances_are_rows_and_other_settings_make_new_ones": ALL,
    "relaxation::lazy_rows_count_if_they_are_found_at_fractional_points": ALL,
    "relaxation::the_duals_of_a_convex_model_meet_the_optimality_conditions": ALL,
    "report::pages_are_self_contained_and_escape_users_text": ALL,
    "routing::a_row_holds_up_to_its_limits_and_no_further": (
        "searched_cells|limited_sites|many_terms_by_site|shortlists|sites_on_a_solver"
    ),
    "saved_analysis::sites_that_differ_are_not_called_no_structure": ALL,
    "saved_analysis::too_few_sites_are_said_so": ALL,
    "selection::honest_intervals_cover_what_in_sample_ones_miss": ALL,
    "solve::the_memory_limit_stops_a_solve": ALL,
    "solve::a_time_out_in_any_phase_returns_a_rule": r".*-0\.3",
    "storage::a_round_trip_changes_nothing": "gmeans|halfspace",
    "suites::a_contradiction_is_flagged": ALL,
    "suites::a_full_disk_is_one_line_and_loses_no_row": ALL,
    "suites::rows_report_and_export": ALL,
    "suites::crashes_missing_solvers_and_licences_are_rows": ALL,
    "supports::screening_leaves_few_nodes": ALL,
    "trees::unreduced_formulations": "1-compact-.*",
    "trees_constraints::rows_on_uses_agree_with_the_declared_constraint": ALL,
    "update::a_standardised_follow_up_is_put_in_the_first_waves_units": ALL,
    "users_rows::the_scale_of_a_row_changes_nothing": ".*-path-.*",
    "worker::ctrl_c_keeps_the_incumbent": "gurobi|scip",
    "worker::overlapping_solves_in_threads": ALL,
}
"""The cases that the README's command leaves out, besides those with the marker."""

SEEDS_IN_CI = {
    "arcs::every_omitted_bound_of_the_reduction_holds": 6,
    "boundaries::cells": 6,
    "boundaries::linear_rules": 8,
    "boundaries::two_cells_among_many_types_against_every_line": 3,
    "boxes::collinear_columns_against_the_boundary_search": 1,
    "boxes::no_bound_and_no_row_removes_a_rule_and_each_row_is_exact": 4,
    "branch_price::voronoi_cells_against_the_boundary_search": 3,
    "branch_price::dozens_of_types_against_the_boundary_search": 2,
    "branch_price::three_cells_by_branching_and_fixing_alone": 4,
    "branch_price::power_cells_against_enumeration": 6,
    "cells_constraints::the_boundary_search_against_enumeration": 2,
    "covariates::sets_of_levels_against_enumeration": 3,
    "gmeans::three_voronoi_cells_in_the_plane": 2,
    "gmeans::three_voronoi_cells_on_a_line": 2,
    "heavy_tails::seeded_wild_cases": 4,
    "linear_constraints::listed_supports": 4,
    "many_terms::by_site_against_enumeration": 2,
    "near_optimal::against_enumeration": 5,
    "parts::every_bound_against_enumeration": 5,
    "pricing::a_dive_through_the_tree_loses_no_rule": 8,
    "pricing::no_convex_set_is_under_the_price": 10,
    "supports::the_best_support_and_the_leading_ones": 9,
    "supports::no_support_of_a_node_is_under_its_bound_or_its_screening_bounds": 9,
    "tightening::boxes_rows_and_tightened_bounds_hold_the_true_rule": 20,
    "tightening::no_true_place_is_struck": 8,
    "tree_search::bisection_keeps_the_optimum": 16,
    "tree_search::speed_ups_keep_the_optimum": 12,
    "trees::exact_search": 20,
    "trees::flow": 8,
    "users_rows::a_forbidden_split_is_not_taken_and_forbids_no_other": 2,
}
"""Seeds from this number up are exhaustive."""

CASES_IN_CI = {
    "arcs::they_conform": ".*-highs",
    "boundaries::every_solver_finishes_the_reduced_model_at_real_size": r".*\bhighs\b.*",
    "boundaries::a_total_in_single_precision_keeps_the_proof": "cells",
    "boxes::against_enumeration": "0-scip|1-(highs|gurobi)",
    "boxes::at_real_size_it_agrees_with_the_boundary_search": ".*True",
    "boxes::it_conforms": "scip",
    "branch_price::through_solve": "auto|highs|scip",
    "carried_rows::against_enumeration": "(?!.*boxes, cells).*",
    "cells_constraints::the_models_against_enumeration": (
        "(highs-convex-False|highs-boxes-True|scip-.*|gurobi-.*-True)-0"
    ),
    "check::a_damaged_file_fails_with_its_cause": "highs",
    "check::a_solvers_own_file_passes": "(?!.*'bigm').*",
    "comparisons::noise_is_rarely_called_a_win": r"\(2, 8, 3\)",
    "early_stops::solvers_conform": "pyomo:cplex_direct",
    "early_stops::the_check_catches_what_shows_only_at_an_early_stop": "Boastful.*",
    "gmeans::power_cells": "0-highs|1-(scip|gurobi)",
    "heavy_tails::a_leaf_that_holds_only_an_outlier_is_scored_exactly": "True-highs|False-scip|True-gurobi",
    "kernel_cache::an_unwritable_install": "True-448-.*|False-511-.*",
    "linear::against_enumeration": "0-site-(highs|gurobi)|0-halfspace-(scip|gurobi)|1-site-scip|1-halfspace-highs",
    "linear_constraints::the_models": "(6|7|8|15|17)-.*|16-scip",
    "lopsided::noise_in_lopsided_designs_is_rarely_a_finding": "clusters|a dominant row",
    "many_terms::the_perspective_relaxation_is_tighter": r"0\.0-highs|0\.5-(scip|gurobi)",
    "many_terms::they_conform": "batches-highs|perspective-gurobi",
    "meta_analysis::with_clusters_intervals_cover_and_noise_is_no_structure": "15-random",
    "new_releases::pyomo_is_imported_all_the_same_if_that_cannot_be_done": "_indicator_flag-|_callback-import scipy",
    "outside_solutions::files_of_quadratic_models": "(?!.*-convex-scip).*",
    "permutation::a_solver_proves_the_same_optimum_and_takes_the_start": r".*('highs'\)|boxes.*|perspective.*)",
    "structure::noise_is_rarely_a_finding": "skewed noise.*|13 studies",
    "trees_constraints::each_kind_on_a_solver_alone": (
        "0-((Monotone|RootSplit|Requires)-highs|(AbstainShare|NoSplit|Together)-scip|.*(Parity|Budget)-gurobi)"
    ),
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
