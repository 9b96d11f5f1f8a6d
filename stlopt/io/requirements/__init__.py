"""Requirements files: our own in TOML, and the .stl files of Breach and RTAMT."""
