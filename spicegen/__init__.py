"""Memristor circuits that remove salt-and-pepper noise, simulated in ngspice."""
