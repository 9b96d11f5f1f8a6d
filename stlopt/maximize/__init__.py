"""Any semantics as a method. It draws on the stages of all three backends."""
