"""Frozen, validated settings, each with its unit, default and description."""

from spicegen.config.config import Config

__all__ = ["Config"]
