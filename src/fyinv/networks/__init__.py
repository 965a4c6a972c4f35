"""Road networks and trips as modellers have them: reading, cleaning, and building turns."""
