"""A status in plain words."""

REASONS = {
    "no_data": "Nothing was observed here.",
    "too_few_events": "The record is too short, or has too few extremes.",
    "constant": "The extremes here do not vary.",
    "not_converged": "The fit did not converge.",
    "shape_out_of_range": "No plausible distribution fits the extremes here.",
    "doubtful_shape": "The fitted tail is so extreme that the levels are not to be trusted.",
    "period_too_short": "Here the shortest periods' levels would lie under the threshold.",
    "outside_boundary": "This place is outside the mapped area.",
    "no_covariate": "A covariate, such as elevation, has no data here.",
    "extrapolated": "This place is beyond the gauges' reach, so its levels are extrapolated.",
    "record_unused": "The station could not be fitted, so its levels come from its neighbours.",
    "unconverged": "The sampler did not converge, so these levels are not to be used.",
    "negative_scale": "The model's scale is under zero here, so it gives no levels.",
    "no_common_period": "The two series were never observed together here.",
    "too_few_joint_events": "There are too few joint events here to fit a copula.",
    "negative_dependence": "The two tend to avoid each other here, so AND periods are too short.",
    "boundary_estimate": "The fit lies at the edge of what the copula or the prior allows.",
    "poor_copula_fit": "No copula passes the test of fit here.",
    "empty_prior": "The prior region is empty here, or rules out the record.",
    "desert": "It is so dry here that no year can be under the threshold of drought.",
    "short_record": "The record is too short to set the thresholds of drought.",
    "long_gaps": "The record has gaps so long that too few years, or whole droughts, are left.",
    "fallback_fit": "A mark's family had no best fit here, so a simpler one stands in.",
    "doubtful_level": "The record is too short to support the levels of the longest periods here.",
    "off_map": "This place is off the map.",
    "always_exceeded": "The value is so low that every block exceeds it.",
    "under_threshold": "The value is under the threshold, where the model says nothing.",
}
EMPTY = frozenset(
    "no_data too_few_events constant not_converged shape_out_of_range outside_boundary "
    "no_covariate negative_scale empty_prior desert short_record long_gaps".split()
)
# Any other status marks a value as doubtful, so that one added later is never passed over.
UNMARKED = EMPTY | {"ok", "period_too_short"}


def reason_for(status: str) -> str | None:
    if status == "ok":
        return None
    return REASONS.get(status) or f"{status.replace('_', ' ').capitalize()}."
