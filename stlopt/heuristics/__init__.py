"""The stages that find or improve a plan, for any method to list."""
