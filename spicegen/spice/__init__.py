"""Finding and running ngspice, and reading what it writes."""
