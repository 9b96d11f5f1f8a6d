"""Judging logs, and explaining the verdict. It needs no solver."""
