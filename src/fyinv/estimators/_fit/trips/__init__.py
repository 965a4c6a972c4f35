"""The default fit of trips on a network, whose work for each trip is bounded however noisy the trips are."""
