"""What the nodes publish for RViz, the web page and /diagnostics."""
