"""The pipeline's data: the paper's examples, worked problems and loaders of public data sets."""
