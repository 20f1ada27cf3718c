"""The names and units of an inversion's numbers."""

from collections.abc import Collection, Mapping
from typing import Any

from steadfit.io.units import with_unit

Entry = Mapping[str, Any]

_IN_GRID_UNITS = ("log_mean", "rg", "rg_stderr", "rg_guinier", "dmax", "dmax_range")
_FIXED = {
    "log_mean_s": "s",
    "phase_deg": "deg",
    "rh_cumulant_nm": "nm",
    "rh_cumulant_stderr_nm": "nm",
    "kramers_kronig_hz": "Hz",
}
_RESISTANCES = ("r_inf", "r_inf_stderr", "r_polarization", "r_polarization_stderr")


def _per(above: str, below: str) -> str:
    if below.startswith("1/"):
        return f"{above} {below[2:].strip('()')}".strip()
    above, below = (f"({unit})" if "/" in unit else unit for unit in (above or "1", below))
    return f"{above}/{below}"


def units_of(
    kernel: str, x_unit: str, y_unit: str, grid_unit: str, measure: str, summary: Collection[str]
) -> dict[str, str]:
    """Those that are known. A pure number has none."""
    # Only these kernels are pure numbers. In light scattering the areas are shares.
    area = y_unit if kernel in ("laplace", "lifetime", "t1", "t2", "saxs", "drt") else ""
    solution = area
    if measure == "per grid":
        solution = _per(area, grid_unit) if grid_unit and (area or kernel == "dls") else ""
    known = dict.fromkeys(_IN_GRID_UNITS, grid_unit) | _FIXED
    known |= dict.fromkeys(("area", "area_stderr", "i0", "i0_stderr"), area)
    known |= dict.fromkeys(_RESISTANCES, area)
    known["inductance"] = "H" if area == "ohm" else f"{area} s"
    known["capacitance"] = "F" if area == "ohm" else _per("s", f"({area})" if " " in area else area)
    known["rate_cumulant"] = "1/s" if grid_unit else ""
    units = {"x": x_unit, "y": y_unit, "grid": grid_unit, "solution": solution}
    units |= {key: known.get(key, "") for key in summary}
    return {key: unit for key, unit in units.items() if unit}


def printed(unit: str | None) -> str:
    return "/".join("µs" if part == "us" else part for part in (unit or "").split("/"))


def grid_label(entry: Entry) -> str:
    return with_unit(entry["grid_name"], printed(entry["grid_unit"]))


def _density_name(entry: Entry) -> str:
    if entry["kernel"] == "matrix":
        return "amount"
    what = f"share of {entry['summary']['basis']}" if entry["kernel"] == "dls" else "density"
    what = "resistance" if entry["kernel"] == "drt" else what
    if entry["measure"] != "per grid":
        return f"{what} per ln {entry['grid_name']}"
    return "p(r)" if entry["kernel"] == "saxs" else f"{what} per unit of {entry['grid_name']}"


def density_label(entry: Entry) -> str:
    name, unit = _density_name(entry), printed(entry["units"].get("solution"))
    if not unit:
        return name
    return f"{name}, in {unit}" if "(" in unit else f"{name} ({unit})"


def column_names(entry: Entry) -> dict[str, str]:
    """What the columns of a distribution's table hold."""
    return {
        "grid_name": entry["grid_name"],
        "grid_unit": entry["grid_unit"],
        "solution_name": _density_name(entry),
        "solution_unit": entry["units"].get("solution", ""),
        "amount_unit": entry["units"].get("area", ""),
    }
