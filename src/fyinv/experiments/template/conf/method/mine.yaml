name: mine
_target_: my_method.Neighbour
k: 5
