"""Stages that find a plan where there is none yet."""
