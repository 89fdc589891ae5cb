"""From the rates of GHZ states to the few pairs that explain them, by compressed sensing."""
