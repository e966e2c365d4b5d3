"""Relative relocation by double differences (Waldhauser & Ellsworth 2000)."""
