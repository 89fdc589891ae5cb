"""From a plan and its counts to an estimate: one module for each design."""
