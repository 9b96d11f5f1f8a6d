"""Stages that can prove a bound, or that no plan exists."""
