"""The sparse mixed-integer model, its encodings, and the engines that solve it."""
