"""Rewrites: a problem becomes a simpler one, whose plan is mapped back."""
