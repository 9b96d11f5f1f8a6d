"""Tables, figures and pages, made from the data that solves and studies return."""
