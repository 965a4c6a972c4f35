name: default
values: [0.1]
