import pytest

import graphene_pmf  # noqa: F401  (before NumPy, so that BLAS has one thread)

# The slow tests, which `make accuracy` runs and `make test` leaves out.
THOROUGH = {
    "test_ranks_agree[3]",
    "test_a_tent_with_the_cubic_law_is_not_torn_by_a_step_of_its_contact_line",
    "test_a_ribbon_is_stretched_in_one_line_and_leaves_its_plane_if_pushed_or_bent",
    "test_a_sheet_lowered_on_a_cosine[0.34-2000]",
    "test_a_pillar_under_a_tent_is_recovered",
    "test_a_bubble[True]",
    "test_a_blister_slides_into_its_hole",
    "test_the_notebook_runs_and_shows_what_is_stored",
    "test_taylor_rate_is_two[spline]",
    "test_demo[taylor_test-2]",
    "test_demo[scan_to_field-2]",
    "test_min_feature_is_reported_for_pillars_and_splines",
    "test_a_mean_is_said_to_be_impossible_and_the_rest_is_matched",
    "test_operating_points_with_a_target_in_tesla_reproduce",
    "test_a_design_narrows_the_band_until_the_strain_stops_it",
    "test_hidden_values_are_recovered[substrate]",
    "test_actuators_remove_the_ripples_of_shear",
    "test_a_straight_ridge_has_no_rival_and_does_not_drift_in_its_modes",
    "test_a_drawn_circle_is_the_disc",
    "test_no_key_is_ignored[design of a drum]",
    "test_no_key_is_ignored[measured sheet]",
    "test_taylor[case5-actuators]",
    "test_taylor[case6-outline]",
    "test_hidden_values_are_recovered[edge_displacement]",
    "test_hidden_values_are_recovered[cavity_shape]",
    "test_hidden_electrodes_are_recovered",
    "test_shaped_ribbon_has_a_uniform_field",
    "test_one_device_switches_its_field",
    "test_a_robust_design_beats_the_plain_one_under_its_errors",
    "test_a_goal_for_ripples_lets_no_other_target_be_met_by_an_unstable_sheet",
    "test_field_of_a_hidden_substrate_is_recovered_from_a_table",
    "test_default_design_reaches_the_best_known_misfit[2-100-kagome]",
    "test_default_design_reaches_the_best_known_misfit[4-10-kagome]",
    "test_a_poor_fit_and_a_scan_of_something_else_are_said_to_be_so",
    "test_a_new_load_and_a_new_objective_are_one_file_and_one_line_each",
    "test_a_spanned_hole",
    "test_a_smooth_designs_bitmap_is_corrected_for_blur_and_its_cut_masks_are_warned_of",
    "test_a_request_past_the_physics_gets_a_design_that_holds_and_the_reason",
    "test_three_ranks_give_the_same_gradient",
    "test_a_stalled_adjoint_in_one_group_ends_the_search_on_all",
    "test_micrometre_cell_does_as_well_as_the_papers",
    "test_the_least_line_holds_for_any_level_set[3]",
    "test_nothing_slides_in_a_small_vibration",
    "test_a_bubble_stays_where_it_is_and_has_henckys_adhesion_when_pinned",
    "test_a_drum_has_no_friction_and_its_deflection_answers_the_softening",
    "test_a_shaped_cavity_beats_every_circle",
    "test_hidden_values_are_recovered[pillars]",
    "test_taylor[case4-cavity_shape]",
    "test_solving_again_and_again_uses_up_no_communicators[2]",
}


def pytest_itemcollected(item):
    if item.name in THOROUGH:
        item.add_marker(pytest.mark.thorough)
