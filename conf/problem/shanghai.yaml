# Taxi trips on a network of 1,737 turns. The authors' first fold: 4,893 trips are held out.
name: shanghai
title: Shanghai
_target_: fyinv.datasets.shanghai.load
trips: 10000       # training trips: 1000 or 10000
effects: false     # true gives each turn an effect of its own, for method=auto
bounds: [0, null]  # FenchelYoung needs them, to keep cycles from being negative
replications: 1    # the split is fixed
