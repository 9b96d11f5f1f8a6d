"""The folders of tables and figures that `stlopt reproduce` and `stlopt bench` write."""
