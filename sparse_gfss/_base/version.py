"""The version. It lies here so that no module needs to import the package's root."""

__version__ = "0.2.0"
