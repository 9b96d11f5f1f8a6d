"""The reproduction of Mehdipour, Vasile and Belta (ACC 2019, arXiv:1903.05186)."""
