"""From counts to decay rates and phases, with errors."""
