"""Inside ghzsense a frequency is in rad/µs. Users give and read it in kHz."""

import math

RAD_PER_US_PER_KHZ = 2 * math.pi / 1e3
