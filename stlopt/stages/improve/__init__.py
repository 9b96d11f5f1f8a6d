"""Stages that move from a plan to a better one nearby."""
