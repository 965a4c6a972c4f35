# Every training row of problem=own.
name: all
values: [all]
