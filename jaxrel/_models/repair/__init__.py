"""`RepairProcess`: its state rule, its checks, and the filter for unseen renewals."""
