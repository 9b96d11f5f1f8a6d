"""Work built on many scores or solves. Each study returns data, which `report` draws."""
