"""The machinery of BoostedFenchelYoung: the trees, the loss that they follow, and the rounds."""
