name: paper
values: [50, 100, 300, 500, 1000]
