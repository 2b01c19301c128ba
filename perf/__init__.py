"""The benchmark. What it measures is in rows.py."""
