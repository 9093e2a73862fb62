"""The methods of a Scanner, a file for each topic. `scanner.py` puts them together."""
