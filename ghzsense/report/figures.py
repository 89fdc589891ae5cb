"""The figures. Each draws on the given Matplotlib axes, or on new ones, and returns them."""

from ghzsense.report.charts import draw_decays, draw_lifetimes, draw_limit, draw_matrix, draw_rates
from ghzsense.report.chip_map import draw_chip, draw_line, draw_loadings, draw_zz_map
from ghzsense.report.distance import draw_distance, draw_zz, draw_zz_distance
from ghzsense.report.frequency import draw_frequency, draw_spectra
from ghzsense.report.setting import draw_setting

__all__ = [
    "draw_chip",
    "draw_decays",
    "draw_distance",
    "draw_frequency",
    "draw_lifetimes",
    "draw_limit",
    "draw_line",
    "draw_loadings",
    "draw_matrix",
    "draw_rates",
    "draw_setting",
    "draw_spectra",
    "draw_zz",
    "draw_zz_distance",
    "draw_zz_map",
]
