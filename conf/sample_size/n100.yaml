name: n100
values: [100]
