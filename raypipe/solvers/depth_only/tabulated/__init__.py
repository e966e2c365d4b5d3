"""Times from a locator's tables, interpolated and corrected as ISCloc does (Bondár & Storchak 2011)."""
