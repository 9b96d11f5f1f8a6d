"""Disturbed runs of a policy: simulated, scored, sampled, made worst, and descended on."""
