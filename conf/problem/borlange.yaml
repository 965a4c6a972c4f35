# 1,832 car trips on a network of 20,196 turns. Trips whose number mod 5 is 3 or 4 are held out.
name: borlange
title: Borlänge
_target_: fyinv.datasets.borlange.load
bounds: [0, null]  # a negative weight could make a cycle negative, and then no route is best
effects: false     # true gives each turn an effect of its own, for method=auto
replications: 1    # the split is fixed
