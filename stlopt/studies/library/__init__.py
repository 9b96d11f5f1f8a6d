"""The shipped problems as a benchmark library: their tags, records and MILPs."""
