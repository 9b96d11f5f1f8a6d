"""The stages that more than one method lists."""
