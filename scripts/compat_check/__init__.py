"""The parts of scripts/check-compat."""
