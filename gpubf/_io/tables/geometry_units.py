"""The one decision on a geometry's unit, from all that its file states."""

import re

from gpubf._errors import InputError, warn
from gpubf._io.tables.columns import Column, Table
from gpubf._io.tables.headings import AXES, Role
from gpubf._io.tables.length_notes import claims_of_note
from gpubf._io.tables.lengths import METRES_PER_UNIT, Certainty, Claim, claims_of_heading

_SCALE = re.compile(r"\b(?:scale|scaling|maßstab)(?:[ _]?factor)?\W*(?!1(?:\.0*)?\s*$|1:1\s*$)\d", re.IGNORECASE)


def units_of_axes(table: Table, coordinates: dict[Role, Column], given: str | None) -> dict[Role, str]:
    """Return each axis's unit. One that is stated once counts for all, and all statements must agree."""
    own = {axis: claims_of_heading(column.heading, column.role in AXES) for axis, column in coordinates.items()}
    general = [claim for text in table.statements() for claim in claims_of_note(text)]
    claims = general + [claim for each in own.values() for claim in each]
    stated = [claim for claim in claims if claim.certainty is Certainty.STATED]
    _check_understood(table, claims, given)
    for claim in stated:
        if given and claim.unit != given:
            raise InputError(
                f"{table.path} says that its lengths are in {claim.unit} ({claim.text!r:.80}), but units is {given!r}. "
                "Leave units out, or correct the file."
            )
    units = {}
    for axis in coordinates:
        binding = stated
        if any(claim in stated for claim in own[axis]):  # then another axis may differ
            binding = [claim for claim in stated if claim in general or claim in own[axis]]
        if other := next((claim for claim in binding if claim.unit != binding[0].unit), None):
            raise InputError(
                f"{table.path} states two units: {binding[0].text!r:.80} and {other.text!r:.80}. Keep the true one, or "
                "give each of x, y and z its own in the header."
            )
        units[axis] = binding[0].unit if binding else given or "m"
    return units


def _check_understood(table: Table, claims: list[Claim], given: str | None) -> None:
    """Refuse an unknown unit, and warn of what may be a unit or a scale. `units=` settles both."""
    if unknown := next((claim for claim in claims if claim.certainty is Certainty.UNKNOWN_UNIT), None):
        problem = f"{table.path} says {unknown.text!r:.80}, and {unknown.unit!r:.40} is not a known unit of length"
        if given is None:
            raise InputError(
                f"{problem}. State one of {', '.join(METRES_PER_UNIT)} there, and convert the values to it."
            )
        warn(f"{problem}. The lengths are taken as {given}, as units says.")
    is_settled = given is not None or any(claim.certainty is Certainty.STATED for claim in claims)
    if not is_settled and (doubt := next((claim for claim in claims if claim.unit != "m"), None)):
        warn(
            f"{table.path} says {doubt.text!r:.80}, which may give its unit, but its lengths are taken as metres. "
            'Pass units= (--units), or head the columns as in "x [mm]".'
        )
    if given is None and (scale := next(filter(_SCALE.search, table.notes), None)):
        warn(f"{table.path} says {scale!r:.80}, but no scale is applied. Store the true lengths, or pass units=.")
