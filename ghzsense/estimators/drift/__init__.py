"""Noise that is slower than the shots. Other estimators reach it through `follow_drift`."""
