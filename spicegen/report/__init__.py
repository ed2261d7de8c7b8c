"""Plots, schematics and HTML pages."""
