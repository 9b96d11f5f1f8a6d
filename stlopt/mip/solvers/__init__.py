"""Handing a model to Gurobi, HiGHS or any solver that Pyomo reaches."""
