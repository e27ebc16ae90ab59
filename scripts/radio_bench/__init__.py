"""The signals, channels and peers of scripts/bench-radios.py. They share no code with tiot."""
