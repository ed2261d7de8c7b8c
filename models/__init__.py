"""SPICE and Verilog-A models of the parts."""
