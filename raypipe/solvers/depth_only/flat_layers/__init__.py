"""Two-point rays in flat layers (Fang & Chen 2019), with head waves and turning rays."""
