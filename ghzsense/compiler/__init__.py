"""From a plan's probes to vendor-neutral circuits in a chip's native gates."""
