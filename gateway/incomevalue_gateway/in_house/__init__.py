"""A feed to values or files in one process, with no server: the position paper's in-house calculation (IV.B.1)."""
