"""The searches for a policy: with a proven guarantee, with a tested one, or the likeliest."""
