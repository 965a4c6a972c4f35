# Capacitated vehicle routing: the cost of each arc, from the tours driven under each day's delays and demands.
name: vehicle_routing
title: Vehicle routing
_target_: fyinv.datasets.vehicle_routing.VehicleRouting
customers: 5  # 2 to 10
layout: 0     # seeds the places and the true costs
test_size: 200
replications: 3
