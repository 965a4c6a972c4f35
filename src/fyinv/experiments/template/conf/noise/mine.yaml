name: mine
_target_: my_noise.Mixups
share: 0.2
error: 0.1
