"""Other groups' packages as methods. Each is called as installed, from the extra "peers"."""
