"""Problem files, signal files and result files."""
