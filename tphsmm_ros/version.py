"""The package's version. `package.xml` repeats it, and a test keeps the two equal."""

VERSION = "0.1.0"
