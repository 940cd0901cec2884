"""The findings of `compare`."""

import numpy as np
import pandas as pd
import xarray as xr

from linwalk_fast._core.printable import printable
from linwalk_fast._result.comparison_tables import comparison_tables
from linwalk_fast._summary import layout

_DIGITS = 3
_QUANTITIES = {
    "share": ("share of time", ""),
    "dwell": ("dwell time", "{time}"),
    "speed": ("speed", "{space}/{time}"),
    "length": ("length", "{space}"),
    "diffusion_coefficient": ("D", "{space}²/{time}"),
}
_EFFECTS = ["ratio", "ratio_lower", "ratio_upper", "p_value"]


def findings(compared: xr.Dataset) -> list[str]:
    """For each condition, a table of its ratios to the reference and of both their estimates."""
    small = compared.drop_dims(["track", "replicate", "speed"], errors="ignore").compute()
    rows = comparison_tables(small)["comparison"]
    rows = rows.reindex(columns=rows.columns.union(_EFFECTS))  # early releases gave no ratios
    by_condition = {
        str(condition): own.set_index(["state", "quantity"])
        for condition, own in rows.groupby("condition", sort=False)
    }
    reference = str(compared.attrs["reference"])
    of_reference = {reference: by_condition[reference]} if reference in by_condition else {}
    others = [name for name in by_condition if name != reference]
    lines = []
    for name in others or of_reference:
        against = f" compared with {reference}" if others else ", the reference"
        lines += ["", printable(f"{name}{against}:")]
        lines += _table(compared, {name: by_condition[name]} | of_reference)
    return lines[1:]


def _table(compared: xr.Dataset, conditions: dict[str, pd.DataFrame]) -> list[str]:
    """The effects of the first of these conditions, and the estimates of each."""
    own = next(iter(conditions.values()))
    quantities = own.index.get_level_values("quantity")
    has_effect = own[_EFFECTS].notna().any(axis=1)
    has_estimate = np.any([rows["estimate"].notna() for rows in conditions.values()], axis=0)
    at_rest = own["state_kind"].isin(["paused", "still"])
    is_noise = at_rest & quantities.isin(["speed", "length"])
    is_noise |= (
        own["state_kind"].isin(["still", "directed"])
        & (quantities == "diffusion_coefficient")
        & ~has_effect
    )
    is_shown = (has_estimate | has_effect) & ~is_noise
    if not is_shown.any():
        is_shown[:] = True
    own = own[is_shown]

    def cells(name: str, rows: pd.DataFrame = own) -> list[str]:
        return layout.cells(rows.loc[own.index, name], _DIGITS)

    def heading(quantity: str) -> str:
        name, form = _QUANTITIES[quantity]
        return layout.with_unit(name, compared, form)

    states = own.index.get_level_values("state").astype(str) + ": " + own["state_name"].to_numpy()
    counts = zip(*(cells("n_units", rows) for rows in conditions.values()), strict=True)
    columns = [
        ("state", layout.cells(states.where(~states.duplicated(), ""))),
        ("quantity", [heading(quantity) for _, quantity in own.index]),
        ("ratio", cells("ratio")),
        ("95% interval", layout.spans(cells("ratio_lower"), cells("ratio_upper"))),
        ("p-value", cells("p_value")),
        *((printable(name), cells("estimate", rows)) for name, rows in conditions.items()),
        ("n", [", ".join(pair) for pair in counts]),
    ]
    return layout.table(columns, n_left=2)


def background(compared: xr.Dataset) -> list[str]:
    """What was taken as independent, and how the conditions were tested."""
    unit = compared.attrs["unit"]
    pairing = f"paired by {unit}" if compared.attrs.get("paired") else "not paired"
    lines = layout.wrapped(
        f"compare: reference {compared.attrs['reference']}, {pairing}; n counts {unit}s, "
        "which are taken as independent"
    )
    if unit == "track":
        lines.append(
            "If tracks from one dish or animal resemble each other, give replicate= (--replicate)."
        )
    return lines
