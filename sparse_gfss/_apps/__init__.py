"""What is built on a scanner: the monitor, AnnData and map layers."""
