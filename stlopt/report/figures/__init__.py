"""Matplotlib figures and animations of plans, logs and scores."""
