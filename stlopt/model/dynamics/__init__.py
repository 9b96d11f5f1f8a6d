"""Systems: their variables and equations, from text, functions or other libraries."""
