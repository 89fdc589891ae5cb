"""A simultaneous Ramsey sweep that ghzsense did not plan. See docs/fringes.md."""
