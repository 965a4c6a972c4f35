"""What `fyinv fit` reports: the text, and the page with its pictures."""
