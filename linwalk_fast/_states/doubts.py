"""Puts into words what is doubtful about a fit of the motion model, for its one warning."""

from linwalk_fast._states.fit import SelectedModel
from linwalk_fast._states.model import KINDS, StateModel
from linwalk_kernels.states.tuning import TUNING


def doubts_about_fit(selected: SelectedModel) -> list[str]:
    """Return a remark for each doubt about a fit: its data, its states, and its convergence."""
    n_states = selected.polished.model.n_states
    suggested = selected.suggested_states
    doubts = []
    if selected.n_samples <= TUNING.steps_per_state:
        doubts.append(
            f"{selected.n_samples} samples are too few to tell states apart. Add tracks, or apply "
            "the states of an earlier result with like= (--like)."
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
    elif selected.rival is not None:
        doubts.append(_about_rival(selected.rival, n_states))
    doubts += _about_brief_states(selected.polished.model)
    if not selected.polished.settled:
        doubts.append(
            "The fit did not settle, so its numbers may be off by more than their standard "
            "errors. Try fewer states, or check that another seed gives the same."
        )
    return doubts


def _about_rival(rival: StateModel, n_states: int) -> str:
    """Return the remark on a different model that fits about as well as that of `n_states`."""
    kinds = ", ".join(KINDS[rival.reported_kinds])
    advice = "Add tracks" if rival.n_states == n_states else "Add tracks or set n_states (--states)"
    return (
        f"A different model ({kinds}) fits about as well, so another seed may give other states. "
        f"{advice}, and give one result as like= (--like) to keep the same states for all your "
        "data."
    )


def _about_brief_states(model: StateModel) -> list[str]:
    """Return a remark on each brief state, with its likely cause if it is an artefact."""
    causes = dict.fromkeys(range(model.n_states), "switches that fall between two samples")
    causes[0] = "positions that the tracker repeated"
    causes[model.n_states - 1] = "wrong links, outliers, or steps after repeated positions"
    return [
        f"State {state} lasts only about two steps. Unless such short bouts are real, it stands "
        f"for {causes[state]}. Look at the tracks where they are in this state."
        for state, is_brief in enumerate(model.brief_states())
        if is_brief
    ]
