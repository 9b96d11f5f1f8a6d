"""Plans against disturbances: rewrites into certain problems, and the policies that result."""
