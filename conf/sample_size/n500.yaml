name: n500
values: [500]
