"""The receding-horizon controller, and the closed loop around a noisy plant."""
