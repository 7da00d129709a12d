"""The verification report: one HTML file that opens offline."""
