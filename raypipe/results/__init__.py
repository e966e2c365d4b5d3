"""What a result can hold: its variables, statuses, flags and corrections, as arrays and as datasets."""
