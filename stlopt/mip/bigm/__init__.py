"""The formula as binaries and big-M rows."""
