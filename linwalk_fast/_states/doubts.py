"""Puts into words what is doubtful about a fit of the motion model, for its one warning."""

from linwalk_fast._states.fit import SelectedModel
from linwalk_kernels.states.tuning import TUNING


def doubts_about_fit(selected: SelectedModel) -> list[str]:
    """Return a remark for each doubt about a fit: its data, its states, and its convergence."""
    n_states = selected.polished.model.n_states
    suggested = selected.suggested_states
    doubts = []
    if selected.n_samples <= TUNING.steps_per_state:
        doubts.append(
            f"{selected.n_samples} samples are too few to tell states apart. Add tracks, or use "
            "like=."
        )
    if suggested > n_states:
        doubts.append(
            f"A further state would fit much better than these {n_states}. To see it, use "
            f"n_states={suggested} (--states {suggested})."
        )
    if suggested < n_states:
        doubts.append(
            f"The data do not support {n_states} states: {suggested} would fit as well, so some "
            "of these cannot be told apart."
        )
    if not selected.polished.settled:
        doubts.append(
            "The fit did not settle, so its numbers may be off by more than their errors. Try "
            "fewer states, or compare another seed."
        )
    return doubts
