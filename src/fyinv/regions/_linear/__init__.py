"""Linear and mixed-integer programs as plain numbers, and their checked solutions."""
