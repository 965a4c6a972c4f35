# Stated choices among train, Swissmetro and car, where not every traveller has every mode.
# The multinomial logit is method.regularizer=entropy method.lam=1 method.ridge=0.
name: swissmetro
title: Swissmetro
_target_: fyinv.datasets.swissmetro.load
test_share: 0.4
