"""What a method hands back, and the replay that checks it and makes it a solution."""
