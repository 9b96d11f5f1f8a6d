"""Stages of multistart local search: starts, an NLP solve from each, and its neighbours."""
