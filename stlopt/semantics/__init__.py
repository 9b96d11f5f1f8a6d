"""Scoring signals: one evaluator, and a small object for each semantics."""
