"""The figures. Each draws on the given Matplotlib axes, or on new ones, and returns them."""

from ghzsense.report.charts import (
    draw_decays,
    draw_lifetimes,
    draw_limit,
    draw_matrix,
    draw_rates,
    draw_zz,
)
from ghzsense.report.chip_map import draw_chip
from ghzsense.report.setting import draw_setting

__all__ = [
    "draw_chip",
    "draw_decays",
    "draw_lifetimes",
    "draw_limit",
    "draw_matrix",
    "draw_rates",
    "draw_setting",
    "draw_zz",
]
