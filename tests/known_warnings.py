"""Markers that each let one message of the package pass; any other warning of its own fails a test.

Where a warning is the point of a test, or certain to come, assert it with `pytest.warns`. These are
for tests of something else, whose many simulated tracks may or may not set a message off.
"""

import pytest


def _allow(message, category):
    """`message` is a pattern for the start of the text. A filter cannot hold a colon."""
    return pytest.mark.filterwarnings(f"ignore:{message}:linwalk_fast.{category}")


# Right, if beside the point.
a_few_tracks_may_be_unsuited = _allow(r"The noise of \d\d? of [\d,]+ tracks", "ModelWarning")
tracks_may_be_too_short_for_their_noise = _allow(r"Most tracks have at most \d+", "ModelWarning")
outliers_may_come_in_bursts = _allow(
    r"The data is damaged. \d+ bursts? of outliers \([^)]*\)\.", "InputWarning"
)
much_time_may_be_unobserved = _allow(r"\d+ % of the time is unobserved", "InputWarning")
real_tracks_may_be_damaged = _allow("The data is damaged", "InputWarning")
real_tracks_may_ask_for_another_state = _allow("A further state would fit", "ModelWarning")
real_tracks_may_not_suit = _allow(
    "(The model does not suit|The positions seem to have been smoothed)", "ModelWarning"
)
real_tracks_may_leave_the_fit_unsettled = _allow("The fit did not settle", "ModelWarning")
indistinct_states_may_fit_two_models = _allow("A different model", "ModelWarning")

# Known faults. Each has a strict xfail test, in `states/test_sound_data.py` or
# `damage/test_sound_tracks.py`, and goes when that passes.
known_fault_interpolation_in_sound_data = _allow(
    r"The data is damaged. \d+ gaps? filled by interpolation", "InputWarning"
)
