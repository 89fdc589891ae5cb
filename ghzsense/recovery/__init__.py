"""Sensing maps, solvers and significance. Arrays in and out: it knows no circuits."""
