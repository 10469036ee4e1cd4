"""Where a model spends: parameters, multiply-adds and time, by node and by box."""
