"""One module for each kind of noise, behind one protocol."""
