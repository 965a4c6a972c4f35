name: n1000
values: [1000]
