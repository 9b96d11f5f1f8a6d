"""Stages that work on the mixed-integer model of a task."""
