"""The checks and measurements of scripts/firmware."""
