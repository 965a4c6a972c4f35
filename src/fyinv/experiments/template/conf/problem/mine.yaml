name: mine
title: Workshop
_target_: my_problem.Workshop
products: 3
