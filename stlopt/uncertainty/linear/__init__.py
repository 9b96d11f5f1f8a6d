"""Guarantees on linear systems: tubes, the feedback that shapes them, and the proof."""
