name: n300
values: [300]
