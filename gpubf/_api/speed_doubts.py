"""Warnings of a rotor's speed that the sound, or the tacho itself, gives cause to doubt."""

from collections.abc import Callable

from gpubf._errors import warn
from gpubf._geometry.motion import Spin
from gpubf._spectra.recording import Signals

_SENSE = "A positive speed is anticlockwise as seen from where the axis points to: change the sign of rpm, or clockwise"
_PULSES = "Check rpm, or the tacho's channel and pulses_per_turn"
# The usual slips, by the factor that mends each.
_RIVALS = {-1: _SENSE, 2: _PULSES, 1 / 2: _PULSES, 1 / 3: _PULSES, 1 / 4: _PULSES, 60: "rpm counts turns in a minute"}
_FASTEST = 30_000  # rpm. No rival beyond that is tried
CLEARLY_BETTER, _BETTER_THAN_REST = 2, 1.5  # ratios
_ENOUGH_TIME = 0.8  # of a recording


def warn_of_a_better_speed(rpm: float, focus: Callable[[float], float], least: float) -> None:
    """Warn if the sound focuses far better at another speed. `focus` measures that at a multiple of this one.

    Under `least` it is chance. A source at rest focuses the better the slower the speed, so a rival must beat rest too.
    """
    scores = {factor: focus(factor) for factor in _RIVALS if 0 < abs(factor * rpm) <= _FASTEST}
    if not scores:
        return
    best = max(scores, key=lambda factor: scores[factor])
    if scores[best] <= least:
        return
    if scores[best] > CLEARLY_BETTER * focus(1) and scores[best] > _BETTER_THAN_REST * focus(0):
        warn(
            f"The sound focuses far better at {best * rpm:.0f} rpm than at {rpm:.0f}, so the rotor seems to turn "
            f"{'the other way' if best < 0 else 'at that speed'}, and places and levels are wrong. {_RIVALS[best]}."
        )


def warn_of_time_without_pulses(spin: Spin, signals: Signals) -> None:
    """Warn if much more of a recording is left out than the time before its first pulse and after its last."""
    first, last = spin._known
    begin, end = signals.span
    used = min(last, end) - max(first, begin)
    if spin._pulses is None or used <= 0:
        return
    between_pulses = (last - first) / (len(spin._pulses) - 1)
    if used + 2 * between_pulses < _ENOUGH_TIME * (end - begin):
        warn(
            f"The pulses run only from {first:.4g} to {last:.4g} s, so just {used / (end - begin):.0%} of the "
            "recording is used. Check the tacho, or open the recording with that start and stop."
        )
