"""Log-sum-exp robustness by sequential quadratic programming."""
