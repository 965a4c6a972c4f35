name: n50
values: [50]
