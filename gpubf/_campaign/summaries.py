"""What the report needs of one map, as JSON: its sectors' spectra, its pictures, and how it was made."""

from dataclasses import asdict
from typing import Any, cast

import numpy as np

from gpubf._api.machine import MachineOptions
from gpubf._api.meaning import Gives
from gpubf._api.places import warn_of_coarse_step
from gpubf._api.source_map import SourceMap
from gpubf._api.spectrum import Spectrum
from gpubf._campaign.plan import Plan, grid_in, joint_sectors, sector_in, source_in
from gpubf._campaign.runs import Run
from gpubf._campaign.thumbnails import Frame
from gpubf._checks import listing
from gpubf._errors import warn
from gpubf._propagation.medium import Medium, medium_from

_KEPT_SETTINGS = ("reference", "sample_rate")  # what a spectrum needs to be converted and compared
_BULKY_SETTINGS = ("mask", "mics", "weighting_arguments", "medium", "gpubf")


def _listed(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _listed(item) for key, item in value.items()}
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _arrays(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _arrays(item) for key, item in value.items()}
    return np.array(value) if isinstance(value, list) else value


def _spectrum_note(spectrum: Spectrum) -> dict[str, Any]:
    settings = {key: spectrum.settings[key] for key in _KEPT_SETTINGS if key in spectrum.settings}
    return _listed({**spectrum._levels_record(), "settings": settings})


def spectrum_from(note: dict[str, Any]) -> Spectrum:
    """Return a sector's spectrum in a summary."""
    settings = {key: tuple(value) if isinstance(value, list) else value for key, value in note["settings"].items()}
    return Spectrum._from_levels({**_arrays(note), "settings": settings})


def _sector_spectra(plan: Plan, run: Run, bands: SourceMap, machine: dict[str, Any]) -> dict[str, Spectrum]:
    """Integrate each sector. A sector serves all maps, and its reference only those that need one."""
    if not bands._has_levels:
        if plan.sectors:
            warn(f"{bands.settings['method']} gives a picture, so the sectors have no levels by it.")
        return {}
    turn = plan.turn(run)
    joint, sources = joint_sectors(plan.sectors, turn)
    spectra = {}
    if joint and bands._gives is Gives.LINEAR_MAP:
        spectra = bands.integrate_jointly(joint, sources=sources, **machine)
    elif joint and bands._gives is Gives.FUNCTIONAL_MAP:
        warn("A functional map cannot be integrated jointly, so its sectors' levels hold each other's lobes.")
    for label, settings in plan.sectors.items():
        if label not in spectra:
            spectra[label] = bands.integrate(
                sector_in(settings, turn),
                source=source_in(settings, turn) if bands._gives.is_blurred else None,
                dynamic_range=settings.get("dynamic_range"),
                **machine,
            )
    return spectra


def _pictures(bands: SourceMap, frame: Frame, machine: MachineOptions) -> list[dict[str, Any]]:
    """Return each band's strongest source, and its map as counts below the highest value."""
    assert bands.frequencies is not None
    rows, coarse = [], {}
    for frequency, db in zip(bands.frequencies.tolist(), bands.db, strict=True):
        peak = bands._strongest(frequency, machine)
        top = float(db.max())
        if (shown := bands._hidden_share(peak, frequency, machine)) is not None:
            coarse[frequency] = shown
        strongest = {"value": peak.value, "db": peak.db, "point": np.asarray(peak.point).tolist()}
        rows.append({"frequency": frequency, **strongest, "top": top, "image": frame.picture(db, top)})
    if coarse:
        warn_of_coarse_step(min(coarse.values()), listing(coarse, "Hz"))
    return rows


def summary_of(plan: Plan, run: Run, source_map: SourceMap, machine: dict[str, Any]) -> dict[str, Any]:
    """Sum a map into the plan's bands, integrate it, and note the result."""
    bands, settings = source_map.bands(**asdict(plan.series)), source_map.settings
    air = medium_from(settings["medium"]) if "medium" in settings else (run.medium(None) or Medium())
    plain = {key: value for key, value in settings.items() if key not in _BULKY_SETTINGS and np.size(value) <= 3}
    return {
        "settings": _listed({**plain, **settings.get("medium", {}), "microphones": len(settings["mask"])}),
        "speed": abs(run.flow.get("speed", float(np.linalg.norm(air.mach)) * air.c)),
        "spectra": {label: _spectrum_note(each) for label, each in _sector_spectra(plan, run, bands, machine).items()},
        "bands": _pictures(bands, Frame.of(grid_in(plan.grid)), cast(MachineOptions, machine)),
    }
