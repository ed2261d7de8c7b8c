"""The engines: each takes a circuit and windows and gives volts."""
