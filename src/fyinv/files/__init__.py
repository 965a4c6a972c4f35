"""Users' own files: tables, problem files and saved models, and the commands that work on them."""
