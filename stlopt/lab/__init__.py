"""`stlopt lab`: the page, live, behind a server on this machine."""
