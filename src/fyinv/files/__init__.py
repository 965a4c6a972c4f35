"""Problem files, their layouts, and saved models."""
