"""The `tphsmm` command."""
