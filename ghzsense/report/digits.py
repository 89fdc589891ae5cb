"""Numbers as people read them: with as many digits as their errors justify."""

import math


def with_error(value: float, stderr: float, *, signed: bool = False) -> str:
    """A value rounded to the two leading digits of its error.

    >>> with_error(-0.41234, 0.0312), with_error(1234.5, 250), with_error(0.4, 0.2, signed=True)
    ('−0.412 ± 0.031', '1230 ± 250', '+0.40 ± 0.20')
    """
    return f"{to_error(value, stderr, signed=signed)} ± {to_error(stderr, stderr)}"


def to_error(value: float, stderr: float | None, *, signed: bool = False) -> str:
    """A value with as many digits as this error justifies, or three without one."""
    sign = "+" if signed and value else ""
    if stderr is None or not 0 < stderr < math.inf:
        return f"{value:{sign}.3g}".replace("-", "−").replace("inf", "∞")
    places = 1 - math.floor(math.log10(float(f"{stderr:.1e}")))
    return f"{round(value, places):{sign}z.{max(places, 0)}f}".replace("-", "−")


def format_limit(limit: float) -> str:
    """A detection limit to two digits, rounded up so that it never promises too much."""
    step = 10.0 ** (math.floor(math.log10(max(limit, 1e-12))) - 1)
    rounded = math.ceil(limit / step - 1e-9) * step
    return to_error(rounded, rounded)


def format_share(share: float, stderr: float) -> str:
    """A share in per cent, with a one-digit error unless that would change it by a tenth.

    >>> format_share(0.1502, 0.0104), format_share(0.1502, 0.014)
    ('15 ± 1%', '15.0 ± 1.4%')
    """
    brief = float(f"{stderr:.0e}")
    unit = 1000 * brief if abs(brief - stderr) < 0.1 * stderr else 100 * stderr
    return f"{to_error(100 * share, unit)} ± {to_error(100 * stderr, unit)}%"


def format_hz(hz: float) -> str:
    """A frequency to two digits, in the unit that suits it.

    >>> format_hz(0.004), format_hz(0.25), format_hz(999), format_hz(80_100)
    ('4 mHz', '0.25 Hz', '1 kHz', '80 kHz')
    """
    hz = float(f"{hz:.2g}")
    for unit, size, start in (("MHz", 1e6, 1e6), ("kHz", 1e3, 1e3), ("Hz", 1, 0.1)):
        if hz >= start:
            return f"{hz / size:g} {unit}"
    return f"{hz * 1e3:g} mHz" if hz else "0 Hz"


def format_line(hz: float) -> str:
    """A line's frequency, with the digits that tell it from its neighbours.

    >>> format_line(59.996), format_line(1.4012)
    ('60.0 Hz', '1.40 Hz')
    """
    return f"{hz:.{1 + (hz < 10)}f} Hz"


def format_band(low_hz: float, high_hz: float) -> str:
    """A range of frequencies.

    >>> format_band(0.1, 2), format_band(0.02, 0.2), format_band(40, math.inf)
    ('0.1–2 Hz', '20 mHz–0.2 Hz', 'above 40 Hz')
    """
    if math.isinf(high_hz):
        return f"above {format_hz(low_hz)}"
    low, high = format_hz(low_hz), format_hz(high_hz)
    return f"{low.removesuffix(' ' + high.split()[1])}–{high}"


def format_duration(seconds: float) -> str:
    """A device time.

    >>> format_duration(42.3), format_duration(900)
    ('42 s', '15 min')
    """
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:,.1f} h"
